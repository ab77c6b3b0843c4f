"""What the lens and the shape of the pixels did to the picture."""

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage
from isp_stages.basics.arrays import Floats
from isp_stages.runtime.tiles import Region
from isp_stages.shading import correct_shading


def lens_shading(frame: Frame, plan: Plan) -> Stage | None:
    def apply(planes: Floats, seen: Region) -> Floats:
        if not frame.gain_maps:
            return planes
        pixels = frame.pixels(seen)
        return correct_shading(planes, frame.gain_maps, frame.pattern, frame.data.shape, pixels)

    return Local("lens_shading", apply) if plan.profile.color.lens_shading else None


def geometry(frame: Frame, plan: Plan) -> list[Stage | None]:
    return []
