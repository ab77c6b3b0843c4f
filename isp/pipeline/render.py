"""Runs the chain over a frame, tile by tile, on all cores."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from isp.frame import Frame
from isp.pipeline.chain import build_chain
from isp.pipeline.linear import LinearOutput
from isp.pipeline.plan import Plan
from isp.pipeline.resampling import Bin, Resample
from isp.pipeline.stage import Local, Stage, regions, run
from isp.pipeline.steps.lens import final_shape
from isp.pipeline.watch import Recorder, Watch
from isp.progress import Progress, no_progress
from isp_stages.basics.arrays import Array, Floats
from isp_stages.orientation import sensor_view, upright_shape
from isp_stages.runtime.threads import thread_map
from isp_stages.runtime.tiles import Region

# Sides are multiples of 24, which keeps the grids of the block-based stages in step across tiles.
# With the usual margins, the small width fills whole strips of the SNN kernel.
SMALL_TILE = (264, 504)
# Tiles that are resampled, or have wider margins, overlap more. Larger ones make up for that.
MEDIUM_TILE = (504, 600)
LARGE_TILE = (1008, 1008)
_WIDE_MARGIN, _VERY_WIDE_MARGIN = 40, 90
# Scripts read these timings whether or not the stage is switched on.
_ALWAYS_TIMED = ("defects", "lens_shading", "sharpen")


def picture_shape(frame: Frame, plan: Plan) -> tuple[int, int]:
    """The height and width of what `render_picture` gives."""
    return upright_shape(*final_shape(frame, plan), frame.orientation)


def render_picture(
    frame: Frame, plan: Plan, dtype: DTypeLike, watch: Watch, progress: Progress = no_progress
) -> Array:
    """The cropped, upright H x W x C picture: 0..1 in float32, or filling an integer `dtype`."""
    picture = np.empty((*picture_shape(frame, plan), plan.profile.output.channels), dtype)
    _fill(sensor_view(picture, frame.orientation), frame, build_chain(frame, plan), watch, progress)
    return picture


def render_linear(
    frame: Frame, plan: Plan, watch: Watch, progress: Progress = no_progress
) -> Frame:
    """The denoised frame in camera colours, with lens shading corrected, ready for `write_dng`."""
    output = LinearOutput(frame, plan)
    _fill(output.data, output.source, output.stages, watch, progress)
    return output.frame()


def _fill(
    output: Array, frame: Frame, stages: list[Stage], watch: Watch, progress: Progress
) -> None:
    """Fill an H x W x C `output` with what `stages` make of `frame`. Integers span 0 to 1."""
    moving = [i for i, stage in enumerate(stages) if isinstance(stage, Resample | Bin)]
    recorder, source = watch.recorder, frame.data
    with watch.timing("render"):
        if recorder and moving:
            # Only the stages after the last that moves pixels share the output's tiles.
            watch.recorder = None
            for start, stop in itertools.pairwise([0, *moving, len(stages)]):
                _record(frame, stages[:stop], stages[start:stop], recorder)
        if binned := [i + 1 for i in moving if isinstance(stages[i], Bin)]:
            head, stages = stages[: binned[0]], [Local("bin", _as_planes), *stages[binned[0] :]]
            source = np.empty((*_canvas(frame, head)[2:], output.shape[2]), np.float32)
            _run_tiles(source, frame.data, _canvas(frame, head), head, watch, progress)
            progress = no_progress
        _run_tiles(output, source, _canvas(frame, stages), stages, watch, progress)
    watch.recorder = recorder
    for name in _ALWAYS_TIMED:
        watch.timings.setdefault(name, 0.0)


def _as_planes(pixels: Floats, _: Region) -> Floats:
    return pixels.transpose(2, 0, 1)


def _record(frame: Frame, stages: list[Stage], shown: list[Stage], recorder: Recorder) -> None:
    watch, names = Watch(), {stage.name for stage in shown}
    watch.recorder = lambda name, tile, data: recorder(name, tile, data) if name in names else None
    _run_tiles(None, frame.data, _canvas(frame, stages), stages, watch, no_progress)


def _canvas(frame: Frame, stages: Sequence[Stage]) -> Region:
    return [frame.picture, *(s.canvas for s in stages if isinstance(s, Resample | Bin))][-1]


def _tiles(canvas: Region, stages: list[Stage]) -> list[Region]:
    moving = [stage for stage in stages if isinstance(stage, Resample | Bin)]
    still = [stage for stage in stages if not isinstance(stage, Resample | Bin)]
    margin = (regions(still, canvas)[0].width - canvas.width) // 2
    sides = (SMALL_TILE, MEDIUM_TILE, LARGE_TILE)[
        (margin > _WIDE_MARGIN or bool(moving)) + (margin > _VERY_WIDE_MARGIN)
    ]
    shrinks = [math.prod(stage.shrinks[axis] for stage in moving) for axis in range(2)]
    return canvas.tiles(*(math.ceil(side / by) for side, by in zip(sides, shrinks, strict=True)))


def _run_tiles(
    output: Array | None,
    source: Array,
    canvas: Region,
    stages: list[Stage],
    watch: Watch,
    progress: Progress,
) -> None:
    tiles, finished = _tiles(canvas, stages), itertools.count(1)

    def run_tile(tile: Region) -> None:
        planes = run(stages, source, tile, watch.observer(tile))
        if output is not None:
            _store(planes, output[tile.relative_to(canvas).slices])
        progress(next(finished), len(tiles))

    thread_map(run_tile, tiles)


def _store(planes: Floats, target: Array) -> None:
    if target.dtype.kind == "u":
        np.clip(planes, 0, 1, out=planes)
        planes *= np.iinfo(target.dtype).max
        planes += 0.5
    for channel in range(target.shape[2]):
        target[..., channel] = planes[channel % len(planes)]
