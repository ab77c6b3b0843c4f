"""What went into a stack."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from isp.frame import Frame
from isp_stages.noise.model import NoiseModel
from isp_stages.tone import MIDDLE_GREY


@dataclass(frozen=True)
class FrameReport:
    """`shift` is how far (down, right) the scene had moved from the first frame, `gain` how bright
    the frame was, and `rejected` the share of its pixels that were left out."""

    file: str
    status: Literal["used", "outlier", "duplicate", "mismatch", "unreadable"]
    reason: str | None = None
    digest: str | None = None
    gain: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    rejected: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Stack(Frame):
    """The average, as a float32 frame in the units of its sources; `noise` is what is left.

    Attributes:
        frames: A report on every input.
        frame_noise: The noise of one frame.
    """

    frames: tuple[FrameReport, ...]
    frame_noise: NoiseModel

    @property
    def used(self) -> int:
        return sum(report.status == "used" for report in self.frames)

    def report(self) -> dict[str, Any]:
        def described(model: NoiseModel) -> dict[str, Any]:
            sigma = float(model.variance(MIDDLE_GREY) ** 0.5)
            return {"shot": list(model.shot), "read": list(model.read), "sigma_at_grey": sigma}

        return {
            "frames_given": len(self.frames),
            "frames_used": self.used,
            "frames": [asdict(report) for report in self.frames],
            "frame_noise": described(self.frame_noise),
            "noise": described(self.noise or self.frame_noise),
            "warnings": list(self.notes),
        }
