"""Moves a frame by a fraction of a pixel."""

import numpy as np

from stages.arrays import Floats, Triple
from stages.bayer import PATTERNS, sample_mosaic, shift_pattern, site_colors
from stages.demosaic import malvar
from stages.filters import blur, lanczos_taps
from stages.tiles import Region, cut

_STRIP = (128, 1 << 20)
_TAPS_MARGIN = 3


def undo_shift(plane: Floats, pattern: str, shift: tuple[float, float], gains: Triple) -> Floats:
    """A mosaic or monochrome `plane` whose scene moved by (down, right), as it was before.

    Each Bayer plane alone is undersampled and would alias, so the mosaic is demosaiced, moved and
    sampled again. The demosaic is linear, which keeps means, and sees channels balanced by `gains`.
    """
    down, right = (round(part) for part in shift)
    taps = lanczos_taps(shift[0] - down), lanczos_taps(shift[1] - right)
    result, balance = np.empty_like(plane), np.array(gains, np.float32)
    for strip in Region(0, 0, *plane.shape).tiles(*_STRIP):
        source = strip._replace(top=strip.top + down, left=strip.left + right).grown(_TAPS_MARGIN)
        if pattern not in PATTERNS:
            result[strip.slices] = blur(cut(plane, source), *taps)
            continue
        source = source.grown(malvar.MARGIN)
        seen, mosaic = shift_pattern(pattern, source.top, source.left), cut(plane, source).copy()
        for y, colors in enumerate(site_colors(seen)):
            mosaic[y::2] *= balance[colors[np.arange(source.width) % 2]]
        planes = zip(malvar.malvar(mosaic, seen), balance, strict=True)
        moved = np.array([blur(channel, taps[0] / gain, taps[1]) for channel, gain in planes])
        result[strip.slices] = sample_mosaic(moved.transpose(1, 2, 0), pattern)
    return result


def covered(shape: tuple[int, ...], shift: tuple[float, float]) -> Region:
    """The pixels for which `undo_shift` had real data."""
    down, right = (round(part) for part in shift)
    return Region(max(-down, 0), max(-right, 0), shape[0] - abs(down), shape[1] - abs(right))
