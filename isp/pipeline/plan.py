"""Everything that is estimated or looked up once per frame, before any tile is developed."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.faults.found import Faults
from isp.faults.search import measure_sensor
from isp.frame import Frame
from isp.pipeline.look import choose_look
from isp.pipeline.noise_choice import NoiseChoice
from isp.profile.schema import Profile
from isp_stages.basics.arrays import Array, Triple
from isp_stages.flat import FlatField


@dataclass(frozen=True, eq=False)
class Plan:
    """`gains` have their smallest at 1; `matrix` takes balanced colours to linear sRGB.
    `full_scale` is the share of its declared range that the sensor was found to have."""

    profile: Profile
    noise: NoiseChoice
    gains: Triple
    matrix: Array
    exposure: float
    notes: tuple[str, ...]
    faults: Faults = field(default_factory=Faults)
    full_scale: float = 1.0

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
        settings["color"]["full_scale"] = self.full_scale
        return settings


def make_plan(frame: Frame, profile: Profile) -> Plan:
    if profile.denoise.method == "bm3d-cfa" and frame.pattern == "RGB":
        raise InputError(f"{frame.name}: is not a mosaic, which bm3d-cfa needs; use snn or sdct")
    noise, faults = measure_sensor(frame, profile)
    notes = [*frame.notes, *noise.notes]
    height, width = frame.data.shape[:2]
    if any(x >= width or y >= height for x, y in profile.defects.pixels):
        notes.append(
            f"some of defects.pixels lie outside its {width} x {height} pixels; ignored those"
        )

    if not profile.color.lens_shading and any(isinstance(m, FlatField) for m in frame.gain_maps):
        notes.append("color.lens_shading is off, so the flat's shading is not corrected")

    gains, matrix, exposure = choose_look(frame, profile, noise.model, notes)
    full_scale = min(frame.span / frame.declared_span, 1)
    if profile.color.full_scale and profile.color.exposure != "auto":
        # White is lowered only in frames that clip, which would make those brighter.
        exposure += math.log2(full_scale / profile.color.full_scale)
    return Plan(profile, noise, gains, matrix, exposure, tuple(notes), faults, full_scale)
