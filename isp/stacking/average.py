"""The running sums of a stack."""

import numpy as np

from isp.frame import Frame
from isp.stacking.reference import Aligned, Options
from isp_stages.basics.arrays import Array, Floats
from isp_stages.basics.bayer import SITES, site_colors
from isp_stages.noise.clipping import unclip
from isp_stages.noise.model import NoiseModel
from isp_stages.temporal.rejection import Scene, add_unchanged
from isp_stages.temporal.resample import covered


class Average:
    """Light over exposure: the sum of the values by the sum of their frames' gains, which weighs
    photons equally however the light flickered."""

    def __init__(self, first: Frame, scene: Scene | None) -> None:
        self._first, self._scene = first, scene
        self._sums = np.zeros(first.data.shape, np.float64)
        self._weights = np.zeros(first.data.shape, np.float32)
        # For frames that count in full, to spare a pass over the weights.
        self._common_weight = 0.0

    def add(self, frame: Aligned, gain: float, changed: Array | None) -> float:
        """Returns the share of the frame that was rejected."""
        area = covered(frame.plane.shape, frame.shift)
        if self._scene is not None and changed is not None:
            rejected = add_unchanged(
                frame.plane, gain, area, changed, self._scene, self._sums, self._weights
            )
            return rejected / frame.plane.size
        self._sums[area.slices] += frame.plane[area.slices]
        if any(frame.shift):
            self._weights[area.slices] += gain
        else:
            self._common_weight += gain
        return 0.0

    def finish(
        self, noise: NoiseModel, options: Options, brightness: float
    ) -> tuple[Floats, float, float]:
        """(mean in sensor units, frames per pixel, share of pixels on which no frame agreed)."""
        first, mean, weights = self._first, self._sums, self._weights
        weights += self._common_weight
        empty = weights == 0
        weights[empty] = 1
        mean /= weights
        if self._scene is not None:
            mean[empty] = self._scene.pixels[empty]
        # Blown highlights do not follow the light.
        np.multiply(mean, brightness, out=mean, where=mean < 0.999)
        for (y, x), black in zip(SITES, first.black_level, strict=True):
            site = mean[y::2, x::2]
            if options.unclip:
                color = site_colors(first.pattern)[y, x] if first.is_bayer else 1
                floor = -black / first.span if np.isfinite(first.floor) else first.floor
                site[...] = unclip(site, noise.shot[color], noise.read[color], floor)
            site *= first.span
            site += black
        return mean.astype(np.float32), 1 / float(np.mean(1 / weights)), float(empty.mean())
