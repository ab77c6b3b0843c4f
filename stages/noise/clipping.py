"""What clipping does to Gaussian noise (Foi, 2009). Distances are in sigmas, inwards of the clip."""

import math

import numpy as np

from stages.arrays import Array

_TRUE = np.linspace(-2.5, 6, 341)
_INSIDE = np.array([0.5 * math.erfc(-distance / math.sqrt(2)) for distance in _TRUE])
_DENSITY = np.exp(-0.5 * _TRUE**2) / math.sqrt(2 * math.pi)
_OBSERVED = _TRUE * _INSIDE + _DENSITY
_VARIANCE = (_TRUE**2 + 1) * _INSIDE + _TRUE * _DENSITY - _OBSERVED**2


def clipped_variance(observed: Array) -> Array:
    """The share of its variance that a signal keeps when its clipped mean lies at `observed`."""
    return np.interp(observed, _OBSERVED, _VARIANCE)


def clipping_bias(observed: Array) -> Array:
    """How far inwards of the true mean a clipped mean at `observed` lies."""
    return np.interp(observed, _OBSERVED, _OBSERVED - _TRUE, right=0)
