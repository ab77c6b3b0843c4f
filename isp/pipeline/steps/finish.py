"""From clean camera colours to a picture."""

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage
from isp_stages import color, tone
from isp_stages.sharpen import sharpen_margin, unsharp_mask


def linear(frame: Frame, plan: Plan) -> list[Stage | None]:
    return [white_balance(plan), highlights(plan), color_matrix(plan), exposure(plan)]


def white_balance(plan: Plan) -> Stage:
    return Local("white_balance", lambda planes, _: color.white_balance(planes, plan.gains))


def highlights(plan: Plan) -> Stage:
    return Local("highlights", lambda planes, _: color.clip_highlights(planes))


def color_matrix(plan: Plan) -> Stage:
    return Local("color_matrix", lambda planes, _: color.apply_matrix(planes, plan.matrix))


def exposure(plan: Plan) -> Stage:
    return Local("exposure", lambda planes, _: tone.expose(planes, plan.exposure))


def gamma(plan: Plan) -> Stage:
    return Local("gamma", lambda planes, _: tone.encode_gamma(planes, plan.profile.tone.gamma))


def sharpen(plan: Plan) -> Stage | None:
    mask = plan.profile.sharpen
    if not mask.amount:
        return None
    return Local(
        "sharpen",
        lambda planes, _: unsharp_mask(planes, mask.amount, mask.radius, mask.threshold),
        sharpen_margin(mask.amount, mask.radius),
    )
