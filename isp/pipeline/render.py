"""Runs the chain over a frame, tile by tile, on all cores."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from isp.colorimetry import ColorCalibration
from isp.frame import Frame
from isp.pipeline.chain import Chain
from isp.pipeline.plan import Plan
from isp.pipeline.watch import Step, Watch
from isp.progress import Progress, no_progress
from stages.arrays import Array, Floats
from stages.orientation import sensor_view, upright_shape
from stages.threads import thread_map
from stages.tiles import Region

# With the usual margins, this width fills whole strips of the SNN kernel.
TILE = (256, 504)


def render_picture(
    frame: Frame, plan: Plan, dtype: DTypeLike, watch: Watch, progress: Progress = no_progress
) -> Array:
    """The cropped, upright H x W x 3 picture: 0..1 in float32, or filling an integer `dtype`."""
    shape = upright_shape(frame.picture.height, frame.picture.width, frame.orientation)
    picture = np.empty((*shape, 3), dtype)
    _fill(
        sensor_view(picture, frame.orientation), frame, Chain(frame, plan).picture, watch, progress
    )
    return picture


def render_linear(
    frame: Frame, plan: Plan, watch: Watch, progress: Progress = no_progress
) -> Frame:
    """The denoised frame in camera colours, cropped and with lens shading corrected."""
    planes = 1 if frame.pattern == "MONO" else 3
    data = np.empty((frame.picture.height, frame.picture.width, planes), np.uint16)
    _fill(data, frame, Chain(frame, plan).camera_colors, watch, progress)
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
        gain_maps=(),
        crop=None,
        history={"kind": "denoised"},
    )


def _fill(
    output: Array,
    frame: Frame,
    develop: Callable[[Region, Step], Floats],
    watch: Watch,
    progress: Progress,
) -> None:
    tiles, finished = frame.picture.tiles(*TILE), itertools.count(1)

    def fill_tile(tile: Region) -> None:
        planes = develop(tile, watch.steps(tile))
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
