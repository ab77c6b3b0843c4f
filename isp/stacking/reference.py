"""What the frames of a stack are measured against, learnt from a few of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from isp.frame import Frame
from isp.series import on_scale_of
from isp_stages.basics.arrays import Array, Floats
from isp_stages.basics.bayer import site_colors
from isp_stages.noise.model import NoiseModel
from isp_stages.runtime.simd.sorting import sort_network
from isp_stages.runtime.tiles import Region
from isp_stages.temporal.cells import SAMPLES, cell_means, relative_gain
from isp_stages.temporal.registration import Registration
from isp_stages.temporal.rejection import Scene, cell_noise
from isp_stages.temporal.resample import undo_shift

# The median of a chi-squared with 4 degrees of freedom.
_USUAL_SCORE = 3.36
_MAX_EXCESS = 3.0
_AGREEMENT = 0.15
# Samples wait for their median as 16-bit integers over this range, which halves their memory.
_LOW, _SPAN = -0.25, 1.5


@dataclass(frozen=True)
class Options:
    flicker: bool = True
    reject: bool = True
    align: bool = True
    unclip: bool = True


@dataclass(frozen=True, eq=False)
class Aligned:
    """A normalised frame on the first frame's grid."""

    plane: Floats
    cells: Floats | None
    gain: float
    shift: tuple[float, float]


class Reference:
    """Starts as the first frame; `learn` replaces that by the median of several."""

    def __init__(self, first: Frame, noise: NoiseModel, options: Options) -> None:
        self._first, self._options = first, options
        self.scene: Scene | None = None
        colors = site_colors(first.pattern) if first.is_bayer else np.ones((2, 2), int)
        self._terms = np.array([noise.shot, noise.read], np.float32)[:, colors]
        self._knee = min(noise.read[1] / max(noise.shot[1], 1e-12) + 2 * noise.read[1] ** 0.5, 1)
        self._measures = options.flicker or options.reject or options.align
        if self._measures:
            plane = first.normalised()
            self._use_cells(cell_means(plane))
            self._registration = Registration(plane, self._knee) if options.align else None

    def _use_cells(self, cells: Floats) -> None:
        self._cells = cells
        # Near either clip, values do not scale with the light.
        sigma = np.sqrt(cell_noise(cells, self._terms) * SAMPLES)
        self._lit = (cells > 2 * sigma) & (cells < 0.7)

    def aligned(self, frame: Frame, *, is_first: bool = False) -> Aligned:
        plane = on_scale_of(frame, self._first).normalised()
        if not self._measures:
            return Aligned(plane, None, 1.0, (0.0, 0.0))
        np.minimum(plane, 1, out=plane)
        cells, shift = cell_means(plane), (0.0, 0.0)
        gain = relative_gain(cells, self._cells, self._lit)
        if self._registration and not is_first:
            shift = self._registration.shift(plane, max(gain, 0.05))
        if any(shift):
            plane = undo_shift(plane, frame.pattern, shift, self._first.white_balance or (1, 1, 1))
            cells = cell_means(plane)
            gain = relative_gain(cells, self._cells, self._lit)
        return Aligned(plane, cells, gain, shift)

    def learn(self, samples: Sequence[Callable[[], Frame]]) -> None:
        """`samples` read frames from all through the stack, the first frame first."""
        if not self._measures or len(samples) < 3:
            return
        planes, cells, gains = [], [], []
        for index, read in enumerate(samples):
            frame = self.aligned(read(), is_first=index == 0)
            gains.append(max(frame.gain, 1e-3))
            cells.append(frame.cells)
            planes.append(
                np.rint(np.clip((frame.plane - _LOW) / _SPAN, 0, 1) * 65535).astype(np.uint16)
            )
        # Brightness is that of the typical frame, which the first need not be.
        factors = (np.median(gains) / np.array(gains)).astype(np.float32)
        if not self._options.flicker:
            factors[:] = 1
        levelled = np.array(cells) * factors[:, None, None, None]
        self._use_cells(np.median(levelled, axis=0))
        if not self._options.reject:
            return
        variance = cell_noise(self._cells, self._terms)
        scores = (np.square(levelled - self._cells) / variance).sum(axis=1)
        expected = 1 + np.pi / 2 / len(samples)
        excess = expected * float(np.clip(np.median(scores) / _USUAL_SCORE, 1, _MAX_EXCESS))
        if min(np.mean(score > 4 * excess * _USUAL_SCORE) for score in scores) > _AGREEMENT:
            # The median of different scenes is none of them: take the most typical frame instead.
            typical = int(scores.mean(axis=(1, 2)).argmin())
            self._use_cells(np.array(cells[typical]))
            planes, factors, excess = [planes[typical]], np.ones(1, np.float32), 2 * excess
        pixels = _median(planes, factors)
        del planes
        self.scene = Scene.of(pixels, self._cells, self._terms, excess)


def _median(planes: list[Array], factors: Array) -> Floats:
    result = np.empty(planes[0].shape, np.float32)
    for strip in Region(0, 0, *planes[0].shape).tiles(32, 1 << 20):
        values = [
            (plane[strip.slices] * np.float32(_SPAN / 65535) + _LOW) * factor
            for plane, factor in zip(planes, factors, strict=True)
        ]
        ordered = sort_network(values, lambda a, b: (np.minimum(a, b), np.maximum(a, b)))
        result[strip.slices] = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
    return result
