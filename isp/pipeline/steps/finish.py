"""From clean camera colours to a picture."""

from isp.color.spaces import SPACES
from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage
from isp.profile.schema import Profile
from isp_stages import color, tone
from isp_stages.sharpen import sharpen_margin, unsharp_mask


def linear(frame: Frame, plan: Plan) -> list[Stage | None]:
    return [white_balance(plan), highlights(plan), color_matrix(plan), exposure(plan)]


def white_balance(plan: Plan) -> Stage:
    return Local("white_balance", lambda planes, _: color.white_balance(planes, plan.gains))


def highlights(plan: Plan) -> Stage:
    return Local("highlights", lambda planes, _: color.clip_highlights(planes))


def color_matrix(plan: Plan) -> Stage:
    matrix, space = plan.matrix, plan.profile.output.color_space
    if space != "srgb":
        matrix = SPACES[space].from_srgb() @ matrix
    return Local("color_matrix", lambda planes, _: color.apply_matrix(planes, matrix))


def exposure(plan: Plan) -> Stage:
    return Local("exposure", lambda planes, _: tone.expose(planes, plan.exposure))


def gamma(plan: Plan) -> Stage | None:
    if is_unclipped(plan.profile):
        return None
    curve = SPACES[plan.profile.output.color_space].curve(plan.profile.tone.gamma)
    return Local("gamma", lambda planes, _: tone.encode_gamma(planes, curve))


def sharpen(plan: Plan) -> Stage | None:
    mask = plan.profile.sharpen
    if not mask.amount:
        return None
    return Local(
        "sharpen",
        lambda planes, _: unsharp_mask(planes, mask.amount, mask.radius, mask.threshold),
        sharpen_margin(mask.amount, mask.radius),
    )


def is_unclipped(profile: Profile) -> bool:
    """Whether the picture keeps what lies below 0 and above 1."""
    return profile.output.bits == 32 and profile.tone.gamma == "linear"
