"""Decides which parts of a frame show the same scene as the rest of the stack.

Whole cells are judged first, which finds faint objects, then single pixels, for cosmic rays and
glints. Both limits lie so far out, on both sides, that noise is almost never cut and so the mean
of what stays is unbiased.
"""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Array, Floats
from ..basics.filters import blur
from ..runtime.jit import kernel
from ..runtime.tiles import Region
from .cells import CELL, SAMPLES, cell_means

# Chi-squared with 4 degrees of freedom passes this once in ten million.
_CELL_LIMIT = 38.0
_PIXEL_SIGMAS = 7.0
# Shares of the local contrast by which a frame may differ, for what registration leaves.
_CELL_SLACK = 0.06
_PIXEL_SLACK = 0.6


class Scene(NamedTuple):
    """What a typical frame shows. `terms` is (shot, read) by site, 2 x 2 x 2."""

    pixels: Floats
    slack: Floats
    cells: Floats
    cell_variance: Floats
    terms: Floats

    @classmethod
    def of(cls, pixels: Floats, cells: Floats, terms: Floats, excess: float) -> "Scene":
        """`excess` scales the variance of cells, for the reference's own noise and row noise."""
        wide = np.pad(pixels, 2, "reflect")
        contrast = np.zeros_like(pixels)
        for like in (wide[:-4, 2:-2], wide[4:, 2:-2], wide[2:-2, :-4], wide[2:-2, 4:]):
            np.maximum(contrast, np.abs(like - pixels), out=contrast)
        variance = excess * cell_noise(cells, terms) + (_CELL_SLACK * cell_means(contrast)) ** 2
        contrast *= _PIXEL_SLACK
        return cls(pixels, contrast, cells, variance, terms)


def cell_noise(cells: Floats, terms: Floats) -> Floats:
    shot, read = terms.reshape(2, 4, 1, 1)
    return (shot * np.maximum(cells, 0) + read) / SAMPLES


def changed_cells(cells: Floats, gain: float, scene: Scene) -> Array:
    """h x w: where a frame of brightness `gain` does not show the scene, with a cell to spare."""
    expected = np.float32(gain) * scene.cells
    # A site that the scene all but saturates cannot follow the gain.
    expected = np.where(scene.cells > 0.9, np.minimum(expected, 1), expected)
    slack = np.where(scene.cells > 0.9, np.float32((gain - 1) ** 2), np.float32(0))
    scores = (cells - expected) / np.sqrt(scene.cell_variance * np.float32(max(gain, 1)) + slack)
    box = np.full(3, 3**-0.5)
    pooled = np.array([blur(np.pad(np.clip(site, -3, 3), 1), box) for site in scores])
    # Rows of a sensor share some noise, so the pooled test is the more lenient.
    changed = np.square(scores).sum(0) > _CELL_LIMIT
    changed |= np.square(pooled).sum(0) > 2 * _CELL_LIMIT
    return blur(np.pad(changed, 1), box) > 0


def add_unchanged(
    plane: Floats,
    gain: float,
    area: Region,
    changed: Array,
    scene: Scene,
    sums: Array,
    weights: Floats,
) -> int:
    """Add `area` of `plane` to `sums`, and `gain` to `weights`, but for the `changed` cells and
    for outlying pixels. Returns how many pixels were left out."""
    allowed = np.repeat(~changed, CELL, axis=1)
    allowed[:, : area.left] = allowed[:, area.left + area.width :] = False
    terms = np.ascontiguousarray(scene.terms[:, :, np.arange(plane.shape[1]) % 2])
    rows = area.top, area.top + area.height
    added = _add(
        plane, np.float32(gain), rows, allowed, scene.pixels, scene.slack, terms, sums, weights
    )
    return area.height * area.width - added


@kernel
def _add(
    plane: Floats,
    gain: np.float32,
    rows: tuple[int, int],
    allowed: Array,
    pixels: Floats,
    slack: Floats,
    terms: Floats,
    sums: Array,
    weights: Floats,
) -> int:
    zero, one, added = np.float32(0), np.float32(1), 0
    for y in range(*rows):
        shot, read, in_cells = terms[0, y % 2], terms[1, y % 2], allowed[y // CELL]
        values, typical, leeway, total, weight = plane[y], pixels[y], slack[y], sums[y], weights[y]
        for x in range(len(values)):
            value, expected = values[x], min(gain * typical[x], one)
            gap = max(abs(value - expected) - leeway[x], zero)
            variance = shot[x] * max(np.float32(0.5) * (value + expected), zero) + read[x]
            fits = in_cells[x] & (gap * gap <= np.float32(_PIXEL_SIGMAS**2) * variance)
            total[x] += value if fits else zero
            weight[x] += gain if fits else zero
            added += fits
    return added
