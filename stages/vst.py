"""The generalized Anscombe transform, which gives Poisson-Gaussian noise a variance of 1.

With c = read + 3/8 shot^2 it is `2 sqrt(shot x + c) / shot`, here shifted to pass through the
origin: `2 x / (sqrt(shot x + c) + sqrt(c))`. That form keeps its precision as shot goes to 0.
Below black, where the variance stops falling, it carries on as a straight line. The usual clamp
would stretch the darkest noise into specks and could not be undone.
"""

from dataclasses import dataclass

import numpy as np

from .basics.arrays import Array, Floats
from .basics.bayer import PATTERNS, site_colors
from .noise.clipping import expectation
from .noise.model import NoiseModel
from .runtime.jit import kernel

_TABLE_SIZE = 2048


def _coefficients(noise: NoiseModel) -> tuple[Array, Array]:
    """shot and sqrt(c), by colour."""
    shot = np.array(noise.shot)
    return shot, np.sqrt(np.array(noise.read) + 3 / 8 * shot**2)


def _forward(values: Array, shot: Array, root: Array) -> Array:
    scale = np.maximum(values, 0)
    scale *= shot
    scale += root * root
    np.sqrt(scale, out=scale)
    scale += root
    np.divide(values, scale, out=scale)
    scale *= 2
    return scale


def _algebraic_inverse(values: Array, shot: float, root: float) -> Array:
    return values * (root + shot / 4 * np.maximum(values, 0))


def stabilise(values: Floats, noise: NoiseModel, pattern: str) -> Floats:
    """Transform an H x W Bayer mosaic, or C x H x W planes for any other `pattern`."""
    shot, root = (terms.astype(np.float32) for terms in _coefficients(noise))
    if pattern not in PATTERNS:
        return _forward(values, shot[: len(values), None, None], root[: len(values), None, None])
    result = np.empty_like(values)
    for y, colors in enumerate(site_colors(pattern)):
        row = colors[np.arange(values.shape[1]) % 2]
        result[y::2] = _forward(values[y::2], shot[row], root[row])
    return result


@dataclass(frozen=True, eq=False)
class InverseVst:
    """The algebraic inverse, plus a tabled correction for each colour.

    A denoiser returns the mean of the transformed values, which lies below the transform of their
    mean. The correction is that of the exact unbiased inverse (Makitalo and Foi, 2013), integrated
    numerically, and so it also undoes the bias of clipping at either end.
    """

    noise: NoiseModel
    start: Floats
    step: Floats
    corrections: Floats

    @classmethod
    def of(cls, noise: NoiseModel, removed: float, floor: float = -np.inf) -> "InverseVst":
        """`removed` is the share of the variance that denoising takes away: with 0 the inverse is
        algebraic. The sensor clips at `floor` and at 1."""
        terms = list(zip(*_coefficients(noise), noise.read, strict=True))
        tables = {key: _correction(*key, floor) for key in set(terms)}
        start, step, corrections = (
            np.array(part, np.float32) for part in zip(*map(tables.get, terms), strict=True)
        )
        return cls(noise, start, step, corrections * np.float32(removed))

    def __call__(self, planes: Floats) -> Floats:
        result = np.ascontiguousarray(planes)
        shot, root = (terms.astype(np.float32) for terms in _coefficients(self.noise))
        for c, plane in enumerate(result):
            table = self.start[c], 1 / self.step[c], self.corrections[c]
            _invert(plane.reshape(-1), shot[c] / 4, root[c], *table)
        return result


def _correction(shot: float, root: float, read: float, floor: float) -> tuple[float, float, Array]:
    """(first transformed value, spacing, corrections there)."""
    top = _forward(np.ones(1), np.array(shot), np.array(root))[0]
    # Levels crowd towards both ends, where the correction changes within a few sigmas.
    ends = np.geomspace(0.05, max(top / 2, 0.1), 40).clip(max=top / 2)
    levels = _algebraic_inverse(np.unique([0, *ends, *(top - ends), top]), shot, root)

    means = expectation(
        lambda x: _forward(x, np.array(shot), np.array(root)), levels, shot, read, floor
    )
    grid, step = np.linspace(means[0], top, _TABLE_SIZE, retstep=True)
    corrections = np.interp(grid, means, levels - _algebraic_inverse(means, shot, root))
    return float(means[0]), max(float(step), 1e-6), corrections


@kernel
def _invert(
    values: Floats, quarter_shot: float, root: float, start: float, rate: float, table: Floats
) -> None:
    zero, last = np.float32(0), np.float32(len(table) - 1.001)
    for i in range(len(values)):
        value = values[i]
        position = (value - start) * rate
        position = min(position if position > zero else zero, last)
        index = np.uint32(position)
        low = table[index]
        correction = low + (position - np.float32(index)) * (table[index + np.uint32(1)] - low)
        values[i] = value * (root + quarter_shot * max(value, zero)) + correction
