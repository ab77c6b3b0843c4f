"""Everything that is estimated or looked up once per frame, before any tile is developed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.faults.found import Faults
from isp.frame import Frame
from isp.pipeline.look import choose_look
from isp.pipeline.noise_choice import NoiseChoice, choose_noise
from isp.profile.schema import Profile
from isp_stages.basics.arrays import Array, Triple


@dataclass(frozen=True, eq=False)
class Plan:
    """`gains` have their smallest at 1; `matrix` takes balanced colours to linear sRGB."""

    profile: Profile
    noise: NoiseChoice
    gains: Triple
    matrix: Array
    exposure: float
    notes: tuple[str, ...]
    faults: Faults = field(default_factory=Faults)

    @cached_property
    def listed_defects(self) -> Array:
        """N x 2, as (x, y)."""
        return np.array(self.profile.defects.pixels, np.intp).reshape(-1, 2)

    def color_overrides(self) -> dict[str, Any]:
        """Overrides that give another frame exactly these colours and this exposure."""
        return {
            "color.white_balance": np.clip(self.gains, 0.01, 100).tolist(),
            "color.matrix": self.matrix.tolist(),
            "color.exposure": self.exposure,
        }

    def settings(self) -> dict[str, Any]:
        """The profile with its automatic choices resolved."""
        settings = self.profile.model_dump(mode="json", exclude_none=True, exclude={"description"})
        for key, value in self.color_overrides().items():
            settings["color"][key.removeprefix("color.")] = value
        return settings


def make_plan(frame: Frame, profile: Profile) -> Plan:
    if profile.denoise.method == "bm3d-cfa" and frame.pattern == "RGB":
        raise InputError(f"{frame.name}: is not a mosaic, which bm3d-cfa needs; use snn or sdct")
    noise = choose_noise(frame, profile.noise)
    notes = [*frame.notes, *noise.notes]
    height, width = frame.data.shape[:2]
    if any(x >= width or y >= height for x, y in profile.defects.pixels):
        notes.append(
            f"some of defects.pixels lie outside its {width} x {height} pixels; ignored those"
        )

    look = choose_look(frame, profile, noise.model, notes)
    return Plan(profile, noise, *look, tuple(notes))
