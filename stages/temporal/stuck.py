"""Pixels that stay bright or dark while the scene passes over them."""

import numpy as np

from ..basics.arrays import Array, Floats
from ..runtime.tiles import Region, cut

_MARGIN = 3
_SIGMAS = 2.5
_SPILL = 0.2
_SIDES = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)]).T[..., None]


def find_stuck(lowest: Floats, highest: Floats, shot: float, read: float) -> Array:
    """N x 2 (y, x), from each pixel's extremes over some frames. A scene that moves leaves no
    single pixel high in all of them, or low; nor does a lens light one without its neighbours."""
    found = []
    for extremes, sign in ((lowest, 1), (highest, -1)):
        for strip in Region(0, 0, *extremes.shape).tiles(64, 1 << 20):
            values = cut(extremes, strip.grown(_MARGIN)) * np.float32(sign)
            found.append(_spikes(values, sign * shot, read) + np.array([strip.top, 0]))
    return np.concatenate(found)


def _spikes(values: Floats, shot: float, read: float) -> Array:
    around = np.maximum(values[1:-5, 3:-3], values[5:-1, 3:-3])
    np.maximum(around, np.maximum(values[3:-3, 1:-5], values[3:-3, 5:-1]), out=around)
    around -= values[3:-3, 3:-3]
    least = _SIGMAS * np.sqrt(max(float((shot * values[::4, ::4]).min()), 0) + read)
    y, x = np.array(np.divmod(np.flatnonzero(around < -least), around.shape[1])) + _MARGIN
    down, right = _SIDES
    like = values[y + 2 * down, x + 2 * right]
    excess = values[y, x] - like.max(axis=0)
    sigma = np.sqrt(np.maximum(shot * like.mean(axis=0), 0) + read)
    spill = np.mean(values[y + down, x + right] - values[y + 3 * down, x + 3 * right], axis=0)
    stuck = (excess > _SIGMAS * sigma) & (excess > np.ptp(like, axis=0)) & (spill < _SPILL * excess)
    return np.transpose([y, x])[stuck] - _MARGIN


def patch_over(plane: Floats, places: Array, step: int) -> None:
    """Replace these pixels by the median of the four that are `step` away (2 in a mosaic)."""
    last = np.reshape(plane.shape, (2, 1, 1)) - 1
    rows, columns = np.abs(last - np.abs(last - np.abs(places.T[:, None] + step * _SIDES)))
    around = plane[rows, columns]
    plane[tuple(places.T)] = (around.sum(axis=0) - around.min(axis=0) - around.max(axis=0)) / 2
