"""Runs the chain over a frame, tile by tile, on all cores."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from isp.dng.colorimetry import ColorCalibration
from isp.frame import Frame
from isp.pipeline.chain import before, build_chain
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Stage, regions, run
from isp.pipeline.watch import Watch
from isp.progress import Progress, no_progress
from isp_stages.basics.arrays import Array
from isp_stages.orientation import sensor_view, upright_shape
from isp_stages.runtime.threads import thread_map
from isp_stages.runtime.tiles import Region

# Sides are multiples of 12, which keeps the grids of the block-based stages in step across tiles.
# With the usual margins, the small width fills whole strips of the SNN kernel.
SMALL_TILE = (264, 504)
LARGE_TILE = (1008, 1008)
_WIDE_MARGIN = 40
# Scripts read these timings whether or not the stage is switched on.
_ALWAYS_TIMED = ("defects", "lens_shading", "sharpen")


def picture_shape(frame: Frame, plan: Plan) -> tuple[int, int]:
    """The height and width of what `render_picture` gives."""
    return upright_shape(frame.picture.height, frame.picture.width, frame.orientation)


def render_picture(
    frame: Frame, plan: Plan, dtype: DTypeLike, watch: Watch, progress: Progress = no_progress
) -> Array:
    """The cropped, upright H x W x 3 picture: 0..1 in float32, or filling an integer `dtype`."""
    picture = np.empty((*picture_shape(frame, plan), plan.profile.output.channels), dtype)
    _fill(sensor_view(picture, frame.orientation), frame, build_chain(frame, plan), watch, progress)
    return picture


def render_linear(
    frame: Frame, plan: Plan, watch: Watch, progress: Progress = no_progress
) -> Frame:
    """The denoised frame in camera colours, cropped and with lens shading corrected."""
    planes = 1 if frame.pattern == "MONO" else 3
    data = np.empty((frame.picture.height, frame.picture.width, planes), np.uint16)
    _fill(data, frame, before("white_balance", build_chain(frame, plan)), watch, progress)
    calibration = frame.calibration
    if plan.profile.color.matrix != "camera":
        calibration = ColorCalibration.from_matrix(plan.matrix, plan.gains)
    return replace(
        frame,
        data=data[..., 0] if planes == 1 else data,
        pattern="MONO" if planes == 1 else "RGB",
        black_level=0,
        white_level=65535,
        white_balance=plan.gains,
        calibration=calibration,
        noise=None,
        noise_map=None,
        declared_white=None,
        gain_maps=(),
        crop=None,
        history={"kind": "denoised"},
    )


def _fill(
    output: Array, frame: Frame, stages: list[Stage], watch: Watch, progress: Progress
) -> None:
    margin = (regions(stages, frame.picture)[0].width - frame.picture.width) // 2
    tiles = frame.picture.tiles(*(LARGE_TILE if margin > _WIDE_MARGIN else SMALL_TILE))
    finished = itertools.count(1)

    def fill_tile(tile: Region) -> None:
        planes = run(stages, frame.data, tile, watch.observer(tile))
        if output.dtype.kind == "u":
            np.clip(planes, 0, 1, out=planes)
            planes *= np.iinfo(output.dtype).max
            planes += 0.5
        target = output[tile.relative_to(frame.picture).slices]
        for channel in range(output.shape[2]):
            target[..., channel] = planes[channel % len(planes)]
        progress(next(finished), len(tiles))

    with watch.timing("render"):
        thread_map(fill_tile, tiles)
    for name in _ALWAYS_TIMED:
        watch.timings.setdefault(name, 0.0)
