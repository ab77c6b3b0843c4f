"""Frames reduced to cells of 8 x 8 pixels, which show brightness and change through the noise."""

import numpy as np

from ..basics.arrays import Array, Floats
from ..basics.bayer import SITES

CELL = 8
SAMPLES = (CELL // 2) ** 2
_REGIONS = 12
_LEAST_FLICKER = 5e-4


def cell_means(plane: Floats) -> Floats:
    """4 x h x w: the mean of each Bayer site in each cell. Edge cells are filled by mirroring."""
    padding = [(0, -size % CELL) for size in plane.shape]
    whole = np.pad(plane, padding, "reflect") if any(after for _, after in padding) else plane
    rows = whole.reshape(-1, CELL // 2, 2, whole.shape[1]).sum(axis=1)
    sums = [sum(rows[:, y, u::CELL] for u in range(x, CELL, 2)) for y, x in SITES]
    return np.array(sums) / np.float32(SAMPLES)


def relative_gain(cells: Floats, reference: Floats, usable: Array) -> float:
    """How much brighter `cells` are than `reference`, by the median over large regions of the
    `usable` cells. Exactly 1 if the difference may be chance."""

    def by_region(values: Array) -> Array:
        values = (values * usable).sum(axis=0, dtype=np.float64)
        for axis, size in enumerate(values.shape):
            values = np.add.reduceat(
                values, np.unique(np.arange(_REGIONS) * size // _REGIONS), axis
            )
        return values.ravel()

    light, expected = by_region(cells), by_region(reference)
    lit = expected > 0.1 * expected.mean()
    if lit.sum() < 4:
        return 1.0
    ratios = light[lit] / expected[lit]
    gain = float(np.median(ratios))
    error = 1.86 * np.median(np.abs(ratios - gain)) / np.sqrt(len(ratios))
    return gain if abs(gain - 1) > max(4 * error, _LEAST_FLICKER) else 1.0
