"""The middle of the chain, which the profile chooses: demosaicing and denoising."""

from collections.abc import Callable

import numpy as np

from isp.pipeline.plan import Plan
from isp.pipeline.watch import Step
from isp_stages.basics.arrays import Floats, triple
from isp_stages.basics.bayer import PATTERNS, shift_pattern
from isp_stages.demosaic import directional, malvar, reference
from isp_stages.denoise import bm3d, chroma, refine, sdct
from isp_stages.denoise.grain import keep_grain
from isp_stages.denoise.settings import SnnSettings, bandwidth_for_patch
from isp_stages.denoise.snn import snn
from isp_stages.runtime.tiles import trim
from isp_stages.tone import MIDDLE_GREY

# The sigma that suits each method's output, for unit noise on the mosaic.
_SIGMA_AFTER = {"malvar": 0.958, "directional": 1.05, "menon": 1.0, "bilinear": 0.8}
# Demosaicing gathers the noise into brightness and low frequencies, where a threshold meets it.
_SDCT_AFTER_DEMOSAIC = 1.7
_REFINE_SIGMA = 0.9
# The share of the variance that denoising removes from a flat area.
_REMOVED = 0.93
_FAINTEST = 0.01


class Restorer:
    """Takes stabilised samples to clean, stabilised planes, using up `margin` on every side."""

    def __init__(self, pattern: str, plan: Plan) -> None:
        settings, self._demosaic = plan.profile.denoise, plan.profile.demosaic.method
        self._settings, self._is_bayer = settings, pattern in PATTERNS
        self._method = settings.method if settings.strength >= _FAINTEST else "none"
        denoising = self._method != "none"
        self._passes = settings.refine if denoising and pattern != "RGB" else 0
        self._smooths_chroma = denoising and settings.chroma >= _FAINTEST and pattern != "MONO"
        # The VST divides each channel by its noise; this makes a step in grey equal in all three.
        grey = [
            plan.noise.model.variance(MIDDLE_GREY / gain, c) for c, gain in enumerate(plan.gains)
        ]
        self._balance = triple(plan.gains * np.sqrt(grey) / (plan.gains[1] * np.sqrt(grey[1])))
        self._denoise, denoise_margin = self._denoiser()

        self.removed = (
            _REMOVED * min(settings.strength, 1) ** 2 * (1 - settings.grain**2 / 2) * denoising
        )
        self.margin = (
            (bm3d.MARGIN if self._method == "bm3d-cfa" else 0)
            + (self._demosaic_margin() if self._is_bayer else 0)
            + denoise_margin
            + self._passes * refine.MARGIN
            + (chroma.MARGIN if self._smooths_chroma else 0)
        )

    def __call__(self, samples: Floats, pattern: str, step: Step) -> Floats:
        """`samples` is an H x W mosaic of `pattern`, or else C x H x W."""
        settings, planes = self._settings, samples
        if self._method == "bm3d-cfa":
            clean = bm3d.bm3d(
                samples.reshape(samples.shape[-2:]), settings.strength, cfa=self._is_bayer
            )
            planes = step("denoise", clean if self._is_bayer else clean[None])
        if self._is_bayer:
            planes = step("demosaic", self._demosaiced(planes, pattern))
        noisy = planes
        if self._denoise:
            planes = step("denoise", self._denoise(planes))
        if self._passes:
            planes = step("refine", self._refined(planes, samples, pattern))
        if self._smooths_chroma:
            amount = settings.chroma * settings.strength
            planes = step("chroma", chroma.smooth_chroma(planes, self._balance, amount))
        if settings.grain and self._method != "none":
            if self._method == "bm3d-cfa":
                noisy = self._demosaiced(samples, pattern) if self._is_bayer else samples
            noisy = trim(noisy, (noisy.shape[-1] - planes.shape[-1]) // 2)
            planes = step("grain", keep_grain(planes, noisy, self._balance, settings.grain))
        return planes

    def _demosaic_margin(self) -> int:
        return {"malvar": malvar, "directional": directional}.get(self._demosaic, reference).MARGIN

    def _demosaiced(self, mosaic: Floats, pattern: str) -> Floats:
        if self._demosaic == "malvar":
            return malvar.malvar(mosaic, pattern)
        if self._demosaic == "directional":
            return directional.directional(mosaic, pattern, self._balance)
        return reference.reference_demosaic(mosaic, pattern, self._demosaic)

    def _denoiser(self) -> tuple[Callable[[Floats], Floats] | None, int]:
        """The filter that works on planes, if any, and its margin."""
        settings = self._settings
        sigma = settings.strength * (_SIGMA_AFTER[self._demosaic] if self._is_bayer else 1)
        if self._method in ("none", "bm3d-cfa"):
            return None, 0
        if self._method == "sdct":
            level = sigma * (_SDCT_AFTER_DEMOSAIC if self._is_bayer else 1)
            return lambda planes: sdct.sdct(planes, level), sdct.MARGIN
        # Extra strength widens the weights only. Neighbours sought beyond the true noise distance
        # would be the outliers, and the picture would get noisier.
        offset = settings.offset / max(settings.strength, 1) ** 2 if self._method == "snn" else 0
        neighbors = None if self._method == "nlm" else settings.neighbors
        bandwidth = bandwidth_for_patch(settings.patch)
        chosen = SnnSettings(neighbors, offset, settings.patch, settings.search, bandwidth)
        return lambda planes: snn(planes, sigma, chosen), chosen.margin

    def _refined(self, planes: Floats, samples: Floats, pattern: str) -> Floats:
        sigma = _REFINE_SIGMA * self._settings.strength
        for _ in range(self._passes):
            used = (samples.shape[-1] - planes.shape[-1]) // 2
            if self._is_bayer:
                seen = shift_pattern(pattern, used, used)
                planes = refine.refine(trim(samples, used), planes, seen, sigma)
            else:
                # With three equal planes for a guide, any pattern observes the same thing.
                guide = planes.repeat(3, 0)
                planes = refine.refine(trim(samples[0], used), guide, "RGGB", sigma)[:1]
        return planes
