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

# Sides are multiples of 12, which keeps the grids of the block-based stages in step across tiles.
# With the usual margins, the small width fills whole strips of the SNN kernel.
SMALL_TILE = (264, 504)
LARGE_TILE = (1008, 1008)
_WIDE_MARGIN = 32


def render_picture(
    frame: Frame, plan: Plan, dtype: DTypeLike, watch: Watch, progress: Progress = no_progress
) -> Array:
    """The cropped, upright H x W x 3 picture: 0..1 in float32, or filling an integer `dtype`."""
    shape = upright_shape(frame.picture.height, frame.picture.width, frame.orientation)
    chain = Chain(frame, plan)
    picture = np.empty((*shape, 3), dtype)
    _fill(sensor_view(picture, frame.orientation), chain, chain.picture, watch, progress)
    return picture


def render_linear(
    frame: Frame, plan: Plan, watch: Watch, progress: Progress = no_progress
) -> Frame:
    """The denoised frame in camera colours, cropped and with lens shading corrected."""
    planes = 1 if frame.pattern == "MONO" else 3
    data = np.empty((frame.picture.height, frame.picture.width, planes), np.uint16)
    chain = Chain(frame, plan)
    _fill(data, chain, chain.camera_colors, watch, progress)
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
    chain: Chain,
    develop: Callable[[Region, Step], Floats],
    watch: Watch,
    progress: Progress,
) -> None:
    frame, size = chain.frame, LARGE_TILE if chain.restorer.margin > _WIDE_MARGIN else SMALL_TILE
    tiles, finished = frame.picture.tiles(*size), itertools.count(1)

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
