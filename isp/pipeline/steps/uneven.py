"""Noise that varies by place, as where fewer frames went into a stack.

The VST and the denoisers know one noise model. So before them, what differs from a smooth copy of
the picture is shrunk until its noise is that model's, and after them it is stretched again.
Shrinking the whole value would turn every change of noise into an edge.
"""

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage
from isp_stages.basics.arrays import Array, Floats
from isp_stages.basics.bayer import sample_mosaic, site_colors
from isp_stages.basics.filters import blur, gaussian_taps
from isp_stages.runtime.tiles import Region
from isp_stages.temporal.cells import CELL, cell_means
from isp_stages.temporal.interpolate import enlarge

_SMOOTH = gaussian_taps(3.0, 7)
_SPREAD = gaussian_taps(0.6, 1)


def even_noise(frame: Frame, plan: Plan) -> Stage | None:
    return _scaling("even_noise", frame, plan, -0.5)


def restore_contrast(frame: Frame, plan: Plan) -> Stage | None:
    return _scaling("restore_contrast", frame, plan, 0.5)


def _scaling(name: str, frame: Frame, plan: Plan, power: float) -> Stage | None:
    if frame.noise_map is None or frame.pattern == "RGB" or plan.profile.denoise.method == "none":
        return None
    smooth, variances = _smooth_copy(frame), _blurred(np.maximum(frame.noise_map, 1), _SPREAD)

    def apply(values: Floats, seen: Region) -> Floats:
        level = enlarge(smooth, CELL, seen)
        if values.ndim == 2:
            level = sample_mosaic(level.transpose(1, 2, 0), frame.pattern_at(seen))
        return (values - level) * enlarge(variances, CELL, seen) ** np.float32(power) + level

    return Local(name, apply)


def _smooth_copy(frame: Frame) -> Floats:
    """C x h x w, by cell."""
    strips = Region(0, 0, *frame.data.shape).tiles(32 * CELL, frame.data.shape[1])
    cells = np.concatenate([cell_means(frame.normalised(strip)) for strip in strips], axis=1)
    colors = site_colors(frame.pattern).ravel() if frame.is_bayer else np.zeros(4, int)
    planes = (cells[colors == color].mean(axis=0) for color in range(colors.max() + 1))
    return np.array([_blurred(plane, _SMOOTH) for plane in planes])


def _blurred(grid: Array, taps: Floats) -> Floats:
    return blur(np.pad(grid, len(taps) // 2, "edge"), taps)
