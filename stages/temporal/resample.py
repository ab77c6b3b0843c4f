"""Moves a frame by a fraction of a pixel."""

import numpy as np

from ..basics.arrays import Floats, Triple
from ..basics.bayer import PATTERNS, sample_mosaic, shift_pattern
from ..basics.filters import blur, lanczos_taps
from ..demosaic import directional
from ..runtime.tiles import Region, cut

_TILE = (256, 512)
# Short filters soften the finest detail, and that error does not average out.
_LOBES = 10


def undo_shift(plane: Floats, pattern: str, shift: tuple[float, float], gains: Triple) -> Floats:
    """A mosaic or monochrome `plane` whose scene moved by (down, right), as it was before.

    Each Bayer plane alone is undersampled and would alias, so the mosaic is demosaiced, moved and
    sampled again. That is done on linear values, which keeps means; `gains` are the white balance.
    """
    down, right = (round(part) for part in shift)
    taps = lanczos_taps(shift[0] - down, _LOBES), lanczos_taps(shift[1] - right, _LOBES)
    result = np.empty_like(plane)
    for tile in Region(0, 0, *plane.shape).tiles(*_TILE):
        source = tile._replace(top=tile.top + down, left=tile.left + right).grown(_LOBES)
        if pattern not in PATTERNS:
            result[tile.slices] = blur(cut(plane, source), *taps)
            continue
        source = source.grown(directional.MARGIN)
        seen = shift_pattern(pattern, source.top, source.left)
        planes = directional.directional(cut(plane, source), seen, gains)
        moved = np.array([blur(channel, *taps) for channel in planes])
        result[tile.slices] = sample_mosaic(moved.transpose(1, 2, 0), pattern)
    return result


def covered(shape: tuple[int, ...], shift: tuple[float, float]) -> Region:
    """The pixels for which `undo_shift` had real data."""
    down, right = (round(part) for part in shift)
    return Region(max(-down, 0), max(-right, 0), shape[0] - abs(down), shape[1] - abs(right))
