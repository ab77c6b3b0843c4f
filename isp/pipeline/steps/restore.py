"""From noisy samples to clean planes: the VST, demosaicing, denoising and the inverse VST."""

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage, Tile
from isp_stages.basics.arrays import Array, Floats, Triple, triple
from isp_stages.demosaic.methods import DEMOSAICERS
from isp_stages.denoise import chroma, recovery, refine
from isp_stages.denoise.grain import keep_grain
from isp_stages.denoise.method import Denoiser, Request
from isp_stages.denoise.methods import DENOISERS
from isp_stages.noise.spectrum import (
    NoiseSpectrum,
    correlation_at,
    demosaiced_spectrum,
    plain_spectrum,
)
from isp_stages.runtime.tiles import Region, trim
from isp_stages.tone import MIDDLE_GREY
from isp_stages.vst import InverseVst, stabilise

# These are for a pass that guides another, and for the last. The first kind does better to leave a
# little noise than to lose texture.
_SIGMAS = (0.65, 0.96)
_EFFORTS = {"quick": (refine.QUICK, refine.QUICK), "thorough": (refine.MEDIUM, refine.THOROUGH)}
_FAINTEST = 0.01


def vst(frame: Frame, plan: Plan) -> Stage:
    def apply(values: Floats, seen: Region) -> Floats:
        return stabilise(
            np.minimum(values, 1), plan.noise.model, frame.pattern_at(seen), frame.floor
        )

    return Local("vst", apply)


def inverse_vst(frame: Frame, plan: Plan) -> Stage:
    inverse = InverseVst.of(plan.noise.model, removed_share(plan), frame.floor, stretched=True)
    return Local("inverse_vst", lambda planes, _: inverse(planes))


def demosaic(frame: Frame, plan: Plan) -> Stage | None:
    method, balance = DEMOSAICERS[plan.profile.demosaic.method], _balance(plan)

    def apply(mosaic: Floats, seen: Region) -> Floats:
        return method.apply(mosaic, frame.pattern_at(seen), balance)

    return Local("demosaic", apply, method.margin) if frame.is_bayer else None


def denoise(frame: Frame, plan: Plan, *, on_mosaic: bool = False) -> Stage | None:
    """The denoiser, if it belongs on this side of the demosaic."""
    method, settings = denoiser(plan), plan.profile.denoise
    if method is None or method.on_mosaic != on_mosaic:
        return None
    demosaiced = frame.is_bayer and not on_mosaic
    request = Request(
        noise=DEMOSAICERS[plan.profile.demosaic.method].sigma if demosaiced else 1,
        demosaiced=demosaiced,
        spectrum=noise_spectrum(frame, plan),
        **settings.model_dump(include={"strength", "neighbors", "offset", "patch", "search"}),
    )
    apply, margin = method.set_up(request)
    return Local("denoise", lambda data, _: apply(data), margin)


def guided_passes(frame: Frame, plan: Plan) -> Stage | None:
    if not is_refined(frame, plan):
        return None
    settings, correlation = plan.profile.denoise, _correlation(frame, plan)
    guiding, last = zip(
        settings.strength * np.array(_SIGMAS), _EFFORTS[settings.effort], strict=True
    )
    passes = [guiding] * (settings.refine - 1) + [last]

    def apply(planes: Floats, seen: Region, samples: Tile) -> Floats:
        for done, (sigma, effort) in enumerate(passes):
            if frame.is_bayer:
                given = samples.at(seen), planes, frame.pattern_at(seen)
            else:
                # With three equal planes for a guide, any pattern observes the same thing.
                given = samples.at(seen)[0], planes.repeat(3, 0), "RGGB"
            # Each pass starts its groups from other pixels.
            corner = seen.top + 2 * done, seen.left + 2 * done
            refined = refine.refine(*given, sigma, effort, corner=corner, correlation=correlation)
            planes, seen = refined[: len(planes)], seen.grown(-effort.margin)
        return planes

    return Local("refine", apply, sum(effort.margin for _, effort in passes), recalls=("vst",))


def recover(frame: Frame, plan: Plan) -> Stage | None:
    settings, balance = plan.profile.denoise, _balance(plan)
    finders = {recovery.points: recovery.POINT_MARGIN} if settings.points else {}
    finders |= {recovery.texture: recovery.TEXTURE_MARGIN} if settings.texture else {}
    if not (finders and denoiser(plan)) or frame.pattern == "RGB":
        return None
    margin, noise = max(finders.values()), (max(settings.strength, 1), _correlation(frame, plan))

    def apply(planes: Floats, seen: Region, samples: Tile) -> Floats:
        mosaic = samples.at(seen).reshape(planes.shape[1:])
        removed = recovery.find_removed(planes, mosaic, frame.pattern_at(seen), balance, *noise)
        found = sum(trim(find(removed), margin - used) for find, used in finders.items())
        return trim(planes, margin) + removed.grey * found

    return Local("recover", apply, margin, recalls=("vst",))


def smooth_chroma(frame: Frame, plan: Plan) -> Stage | None:
    settings, balance = plan.profile.denoise, _balance(plan)
    if settings.chroma < _FAINTEST or not denoiser(plan) or frame.pattern == "MONO":
        return None
    amount = settings.chroma * settings.strength
    return Local(
        "chroma", lambda planes, _: chroma.smooth_chroma(planes, balance, amount), chroma.MARGIN
    )


def grain(frame: Frame, plan: Plan) -> Stage | None:
    amount, method, balance = plan.profile.denoise.grain, denoiser(plan), _balance(plan)
    if not (amount and method):
        return None
    # After a denoiser of mosaics, no stage has given noisy planes.
    again = demosaic(frame, plan) if method.on_mosaic else None

    def apply(planes: Floats, seen: Region, noisy: Tile) -> Floats:
        before = again(noisy.at(again.needs(seen)), seen) if again else noisy.at(seen)
        return keep_grain(planes, before, balance, amount)

    return Local("grain", apply, recalls=("demosaic" if frame.is_bayer and not again else "vst",))


def removed_share(plan: Plan) -> float:
    """The share of the variance that leaves a flat area."""
    method, settings = denoiser(plan), plan.profile.denoise
    if method is None:
        return 0.0
    return method.removes * min(settings.strength, 1) ** 2 * (1 - settings.grain**2 / 2)


def is_refined(frame: Frame, plan: Plan) -> bool:
    return bool(plan.profile.denoise.refine and denoiser(plan)) and frame.pattern != "RGB"


def noise_spectrum(frame: Frame, plan: Plan) -> NoiseSpectrum:
    """Of the noisy planes."""
    balance, correlation = _balance(plan), plan.noise.model.correlation
    if not frame.is_bayer:
        return plain_spectrum(1 if frame.pattern == "MONO" else 3, balance, correlation)
    method = DEMOSAICERS[plan.profile.demosaic.method]
    return demosaiced_spectrum(
        lambda mosaic: method.apply(mosaic, frame.pattern, balance),
        method.margin,
        balance,
        correlation,
    )


def denoiser(plan: Plan) -> Denoiser | None:
    settings = plan.profile.denoise
    return DENOISERS[settings.method] if settings.strength >= _FAINTEST else None


def _correlation(frame: Frame, plan: Plan) -> Array:
    """Between the noise of samples that lie 0, 1, 2 and so on pixels apart along a line."""
    return correlation_at(np.arange(9), plan.noise.model.correlation, 2 if frame.is_bayer else 1)


def _balance(plan: Plan) -> Triple:
    """The VST divides each channel by its noise; this makes a step in grey equal in all three."""
    grey = [plan.noise.model.variance(MIDDLE_GREY / gain, c) for c, gain in enumerate(plan.gains)]
    return triple(plan.gains * np.sqrt(grey) / (plan.gains[1] * np.sqrt(grey[1])))
