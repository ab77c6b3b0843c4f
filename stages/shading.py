"""Lens shading from DNG GainMap opcodes. It scales noise, so it follows the inverse VST."""

from dataclasses import dataclass

import numpy as np

from .basics.arrays import Array, Floats
from .basics.bayer import PATTERNS, SITES, site_colors


@dataclass(frozen=True, eq=False)
class GainMap:
    """A grid of gains, rows x columns x planes, as DNG defines it.

    `origin` and `spacing` (vertical first) are fractions of the image. The map applies within
    `area` (top, left, bottom, right) to every `pitch`-th row and column of `planes` planes from
    `plane`. `opcode_list` is 2 for a map of the mosaic and 3 for one of the demosaiced image.
    """

    gains: Floats
    origin: tuple[float, float]
    spacing: tuple[float, float]
    area: tuple[int, int, int, int]
    plane: int = 0
    planes: int = 1
    pitch: tuple[int, int] = (1, 1)
    opcode_list: int = 2

    def sample(self, rows: Array, columns: Array, shape: tuple[int, ...], plane: int) -> Floats:
        """Bilinear gains at these pixel centres of an image of `shape`; 1 outside the area."""
        grid = self.gains[:, :, min(plane - self.plane, self.gains.shape[2] - 1)]
        for axis, pixels in ((1, columns), (0, rows)):
            last = grid.shape[axis] - 1
            position = (pixels + 0.5) / shape[axis] - self.origin[axis]
            position = np.clip(position / (self.spacing[axis] or 1), 0, last)
            before = position.astype(int)
            share = np.expand_dims(position - before, 1 - axis).astype(np.float32)
            low, high = grid.take(before, axis), grid.take(np.minimum(before + 1, last), axis)
            grid = low + share * (high - low)
        top, left, bottom, right = self.area
        # A map of one Bayer site starts at that site, but stands for its whole 2 x 2 cell.
        grid[(rows < top - top % self.pitch[0]) | (rows >= bottom + bottom % self.pitch[0])] = 1
        grid[
            :, (columns < left - left % self.pitch[1]) | (columns >= right + right % self.pitch[1])
        ] = 1
        return grid

    def covers(self, y: int, x: int) -> bool:
        return (y - self.area[0]) % self.pitch[0] == 0 and (x - self.area[1]) % self.pitch[1] == 0


def correct_shading(
    planes: Floats,
    maps: tuple[GainMap, ...],
    pattern: str,
    shape: tuple[int, ...],
    pixels: tuple[Array, Array],
) -> Floats:
    """Multiply demosaiced `planes`, which lie at `pixels` (rows, columns) of an image of `shape`.

    The two green sites of a mosaic share the mean of their gains.
    """
    on_mosaic = [m for m in maps if m.opcode_list == 2 and pattern != "RGB"]
    if on_mosaic:
        colors = site_colors(pattern) if pattern in PATTERNS else np.zeros((2, 2), int)
        gains = np.zeros_like(planes)
        for site in SITES:
            samples = [m.sample(*pixels, shape, m.plane) for m in on_mosaic if m.covers(*site)]
            gains[colors[site]] += np.prod(samples, axis=0) / np.sum(colors == colors[site])
        planes *= gains
    for gain_map in maps:
        if gain_map not in on_mosaic:
            for plane in range(gain_map.plane, min(gain_map.plane + gain_map.planes, len(planes))):
                planes[plane] *= gain_map.sample(*pixels, shape, plane)
    return planes
