"""From noisy samples to clean planes: the VST, demosaicing, denoising and the inverse VST."""

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage, Tile
from isp_stages.basics.arrays import Floats, Triple, triple
from isp_stages.demosaic.methods import DEMOSAICERS
from isp_stages.denoise import chroma, refine
from isp_stages.denoise.grain import keep_grain
from isp_stages.denoise.method import Denoiser, Request
from isp_stages.denoise.methods import DENOISERS
from isp_stages.runtime.tiles import Region
from isp_stages.tone import MIDDLE_GREY
from isp_stages.vst import InverseVst, stabilise

_REFINE_SIGMA = 0.9
_FAINTEST = 0.01


def vst(frame: Frame, plan: Plan) -> Stage:
    def apply(values: Floats, seen: Region) -> Floats:
        return stabilise(np.minimum(values, 1), plan.noise.model, frame.pattern_at(seen))

    return Local("vst", apply)


def inverse_vst(frame: Frame, plan: Plan) -> Stage:
    inverse = InverseVst.of(plan.noise.model, removed_share(plan), frame.floor)
    return Local("inverse_vst", lambda planes, _: inverse(planes))


def demosaic(frame: Frame, plan: Plan) -> Stage | None:
    method, balance = DEMOSAICERS[plan.profile.demosaic.method], _balance(plan)

    def apply(mosaic: Floats, seen: Region) -> Floats:
        return method.apply(mosaic, frame.pattern_at(seen), balance)

    return Local("demosaic", apply, method.margin) if frame.is_bayer else None


def denoise(frame: Frame, plan: Plan, *, on_mosaic: bool = False) -> Stage | None:
    """The denoiser, if it belongs on this side of the demosaic."""
    method, settings = _denoiser(plan), plan.profile.denoise
    if method is None or method.on_mosaic != on_mosaic:
        return None
    demosaiced = frame.is_bayer and not on_mosaic
    request = Request(
        noise=DEMOSAICERS[plan.profile.demosaic.method].sigma if demosaiced else 1,
        demosaiced=demosaiced,
        **settings.model_dump(include={"strength", "neighbors", "offset", "patch", "search"}),
    )
    apply, margin = method.set_up(request)
    return Local("denoise", lambda data, _: apply(data), margin)


def guided_passes(frame: Frame, plan: Plan) -> Stage | None:
    settings = plan.profile.denoise
    if not (settings.refine and _denoiser(plan)) or frame.pattern == "RGB":
        return None
    sigma = _REFINE_SIGMA * settings.strength

    def apply(planes: Floats, seen: Region, samples: Tile) -> Floats:
        for _ in range(settings.refine):
            if frame.is_bayer:
                planes = refine.refine(samples.at(seen), planes, frame.pattern_at(seen), sigma)
            else:
                # With three equal planes for a guide, any pattern observes the same thing.
                planes = refine.refine(samples.at(seen)[0], planes.repeat(3, 0), "RGGB", sigma)[:1]
            seen = seen.grown(-refine.MARGIN)
        return planes

    return Local("refine", apply, settings.refine * refine.MARGIN, recalls=("vst",))


def smooth_chroma(frame: Frame, plan: Plan) -> Stage | None:
    settings, balance = plan.profile.denoise, _balance(plan)
    if settings.chroma < _FAINTEST or not _denoiser(plan) or frame.pattern == "MONO":
        return None
    amount = settings.chroma * settings.strength
    return Local(
        "chroma", lambda planes, _: chroma.smooth_chroma(planes, balance, amount), chroma.MARGIN
    )


def grain(frame: Frame, plan: Plan) -> Stage | None:
    amount, method, balance = plan.profile.denoise.grain, _denoiser(plan), _balance(plan)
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
    method, settings = _denoiser(plan), plan.profile.denoise
    if method is None:
        return 0.0
    return method.removes * min(settings.strength, 1) ** 2 * (1 - settings.grain**2 / 2)


def _denoiser(plan: Plan) -> Denoiser | None:
    settings = plan.profile.denoise
    return DENOISERS[settings.method] if settings.strength >= _FAINTEST else None


def _balance(plan: Plan) -> Triple:
    """The VST divides each channel by its noise; this makes a step in grey equal in all three."""
    grey = [plan.noise.model.variance(MIDDLE_GREY / gain, c) for c, gain in enumerate(plan.gains)]
    return triple(plan.gains * np.sqrt(grey) / (plan.gains[1] * np.sqrt(grey[1])))
