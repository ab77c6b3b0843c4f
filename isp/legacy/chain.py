"""The chain as an object. `isp.pipeline.chain.build_chain` gives the list behind it."""

from isp.frame import Frame
from isp.pipeline.chain import before, build_chain
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Stage, run
from isp.pipeline.watch import Step
from isp_stages.basics.arrays import Floats
from isp_stages.runtime.tiles import Region


class Chain:
    def __init__(self, frame: Frame, plan: Plan) -> None:
        self.frame, self.plan, self._stages = frame, plan, build_chain(frame, plan)

    def camera_colors(self, tile: Region, step: Step) -> Floats:
        """Clean, linear planes in the camera's own colours."""
        return self._run(before("white_balance", self._stages), tile, step)

    def picture(self, tile: Region, step: Step) -> Floats:
        """Finished planes, 0..1."""
        return self._run(self._stages, tile, step)

    def _run(self, stages: list[Stage], tile: Region, step: Step) -> Floats:
        return run(stages, self.frame.data, tile, lambda name, _, data: step(name, data))
