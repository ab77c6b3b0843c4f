"""Measures the noise that a frame shows."""

from dataclasses import replace

from isp.frame import Frame
from isp.pipeline.sampling import sample_blocks
from isp_stages.noise.fit import NoiseFit, fit_noise
from isp_stages.noise.model import NoiseModel

_FIT_BLOCKS = 20_000


def fit_frame(frame: Frame) -> NoiseFit | None:
    if (gain := frame.headroom) > 1:
        # The fit's priors are for ordinary levels.
        fit = fit_frame(replace(frame, white_level=max(frame.black_level) + frame.span / gain))
        scales = [[1 / gain], [1 / gain**2]]
        return fit and replace(fit, model=fit.model.amplified(1 / gain), points=fit.points * scales)
    if frame.pattern != "RGB":
        return fit_noise(sample_blocks(frame, _FIT_BLOCKS), frame.pattern, frame.floor)
    # Demosaicing has correlated adjacent pixels, which would hide the noise from the fit.
    blocks = sample_blocks(frame, _FIT_BLOCKS // 2, pitch=3)
    fits = [fit for c in range(3) if (fit := fit_noise(blocks[..., c], "MONO", frame.floor))]
    if len(fits) < 3:
        return fits[0] if fits else None
    model = NoiseModel.of([fit.model.shot[0] for fit in fits], [fit.model.read[0] for fit in fits])
    return NoiseFit(model, fits[1].confidence, fits[1].points)
