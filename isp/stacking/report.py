"""What went into a stack."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from isp.frame import Frame
from isp_stages.basics.arrays import Array
from isp_stages.noise.model import NoiseModel
from isp_stages.temporal.motion import at_centre, is_still
from isp_stages.tone import MIDDLE_GREY


@dataclass(frozen=True)
class FrameReport:
    """`shift` (down, right), `rotation` (degrees clockwise) and `zoom` are how the middle of the
    scene had moved from the reference. `gain` is how bright the frame was, `weight` how much it
    counted for its noise, and `rejected` the share of its pixels that were left out."""

    file: str
    status: Literal["used", "outlier", "duplicate", "mismatch", "unreadable"]
    reason: str | None = None
    digest: str | None = None
    gain: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    rejected: float = 0.0
    rotation: float = 0.0
    zoom: float = 1.0
    weight: float = 1.0

    @property
    def has_moved(self) -> bool:
        return any(self.shift) or self.rotation != 0 or self.zoom != 1

    def moved_by(self, motion: Array, shape: tuple[int, ...]) -> "FrameReport":
        if is_still(motion):
            return self
        (down, right), rotation, zoom = at_centre(motion, shape)
        shift = round(down, 3), round(right, 3)
        return replace(self, shift=shift, rotation=round(rotation, 4) + 0.0, zoom=round(zoom, 6))

    def as_outlier(self, reason: str) -> "FrameReport":
        return replace(self, status="outlier", reason=reason, rejected=1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stack(Frame):
    """The average, as a float32 frame in the units of its sources. Its `noise` is the random noise
    that is left; with a `noise_map`, that of its quieter places.

    Attributes:
        frames: A report on every input.
        frame_noise: The noise of one frame.
        error: All that was measured to be left, over the whole picture: noise, and what alignment
            and resampling cost.
        reference: The input whose geometry it has.
        thin: The share of the picture that is worth less than half as many frames as is typical.
        stuck_pixels: How many hot and dead pixels were removed.
    """

    frames: tuple[FrameReport, ...]
    frame_noise: NoiseModel
    error: NoiseModel | None = None
    reference: str | None = None
    thin: float = 0.0
    stuck_pixels: int = 0

    @property
    def used(self) -> int:
        return sum(report.status == "used" for report in self.frames)

    def report(self) -> dict[str, Any]:
        def described(model: NoiseModel) -> dict[str, Any]:
            sigma = float(model.variance(MIDDLE_GREY) ** 0.5)
            return {"shot": list(model.shot), "read": list(model.read), "sigma_at_grey": sigma}

        random = self.noise or self.frame_noise
        return {
            "frames_given": len(self.frames),
            "frames_used": self.used,
            "reference": self.reference,
            "frames": [asdict(report) for report in self.frames],
            "frame_noise": described(self.frame_noise),
            "noise": described(self.error or random),
            "random_noise": described(random),
            "thin": self.thin,
            "stuck_pixels": self.stuck_pixels,
            "warnings": list(self.notes),
        }
