"""Repairs hot and dead pixels."""

import numpy as np

from stages.arrays import Array, Floats
from stages.bayer import site_colors
from stages.jit import inline, kernel
from stages.noise.model import NoiseModel
from stages.tiles import trim

MARGIN = 4
_SIGMAS = 6.0
_SPREADS = 1.5
_SPILL = 0.2


def repair_listed(plane: Floats, rows: Array, columns: Array, step: int) -> Floats:
    """Replace these pixels by the median of the sound ones `step` away (2 in a mosaic)."""
    if not len(rows):
        return plane
    sound = np.pad(plane, step, constant_values=np.nan)
    sound[rows + step, columns + step] = np.nan
    around = [sound[rows + step * y, columns + step * x] for y in range(3) for x in range(3)]
    neighbors = np.ma.masked_invalid(around)
    plane[rows, columns] = np.ma.median(neighbors, axis=0).filled(plane[rows, columns])
    return plane


def repair_detected(plane: Floats, noise: NoiseModel, pattern: str) -> Floats:
    """Repair a normalised mosaic or monochrome plane, which loses `MARGIN` on every side.

    A pixel is defective if it lies outside the range of its eight like neighbours by far more than
    the noise and than that range itself, and the pixels touching it do not follow. A lens spreads
    any real point of light over those.
    """
    colors = np.ones((2, 2), int) if pattern == "MONO" else site_colors(pattern)
    terms = np.array([noise.shot, noise.read], np.float32)[:, colors]
    result = trim(plane, MARGIN).copy()
    excess = np.empty(result.shape[1], np.float32)
    _repair(
        np.ascontiguousarray(plane), np.ascontiguousarray(terms), pattern == "MONO", excess, result
    )
    return result


@inline
def _range_around(plane: Floats, y: int, x: int) -> tuple[float, float]:
    """Of the eight pixels two away from (y + 4, x + 4)."""
    low = high = plane[y + 2, x + 2]
    for v in range(3):
        for u in range(3):
            if v != 1 or u != 1:
                value = plane[y + 2 + 2 * v, x + 2 + 2 * u]
                low, high = value if value < low else low, value if value > high else high
    return low, high


@kernel
def _repair(plane: Floats, terms: Floats, mono: bool, excess: Floats, result: Floats) -> None:
    for y in range(len(result)):
        # A first pass that vectorises; almost every pixel ends here.
        for x in range(len(excess)):
            low, high = _range_around(plane, y, x)
            value = plane[y + 4, x + 4]
            outside = value - high if value > high else low - value
            excess[x] = outside - np.float32(_SPREADS) * (high - low)

        for x in range(len(excess)):
            if excess[x] <= 0:
                continue
            low, high = _range_around(plane, y, x)
            value, level = plane[y + 4, x + 4], (low + high) / 2
            shot, read = terms[0, y % 2, x % 2], terms[1, y % 2, x % 2]
            # Photon noise has a long upper tail, so the variance is taken half-way to the pixel.
            sigma = np.sqrt(shot * max(level, (level + value) / 2, 0) + read)
            if abs(value - level) < _SIGMAS * sigma:
                continue
            # How far the four touching pixels stand out from their like, two further out.
            spill = 0.0
            for v, u in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                spill += plane[y + 4 + v, x + 4 + u] - plane[y + 4 + 3 * v, x + 4 + 3 * u]
            if spill / 4 / (value - level) > (_SPILL / 2 if mono else _SPILL):
                continue
            across = plane[y + 4, x + 2], plane[y + 4, x + 6]
            upright = plane[y + 2, x + 4], plane[y + 6, x + 4]
            pair = across if abs(across[0] - across[1]) < abs(upright[0] - upright[1]) else upright
            result[y, x] = (pair[0] + pair[1]) / 2
