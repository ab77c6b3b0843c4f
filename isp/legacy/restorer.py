"""The stages between the VST and its inverse, as an object."""

from dataclasses import replace

import numpy as np

from isp.frame import Frame
from isp.pipeline.chain import before, build_chain
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage, regions, run
from isp.pipeline.steps.restore import removed_share
from isp.pipeline.watch import Step
from isp.profile.loader import load_profile
from isp_stages.basics.arrays import Floats
from isp_stages.runtime.tiles import Region


class Restorer:
    """Takes stabilised samples to clean, stabilised planes, using up `margin` on every side."""

    def __init__(self, pattern: str, plan: Plan) -> None:
        self._frame = Frame(np.zeros((2, 2, 3) if pattern == "RGB" else (2, 2)), pattern)
        # The coarse scales need the whole frame, which this never sees.
        self._plan = replace(plan, profile=load_profile(plan.profile, {"denoise.coarse": False}))
        self.removed = removed_share(plan)
        self.margin = -regions(self._stages(pattern), Region(0, 0, 1, 1))[0].top

    def __call__(self, samples: Floats, pattern: str, step: Step) -> Floats:
        """`samples` is an H x W mosaic of `pattern`, or else C x H x W."""
        stages = [Local("vst", lambda *_: samples), *self._stages(pattern)]
        region = Region(0, 0, *samples.shape[-2:]).grown(-self.margin)
        return run(
            stages,
            self._frame.data,
            region,
            lambda name, _, data: name == "vst" or step(name, data),
        )

    def _stages(self, pattern: str) -> list[Stage]:
        chain = build_chain(replace(self._frame, pattern=pattern), self._plan)
        return before("inverse_vst", chain)[len(before("vst", chain)) + 1 :]
