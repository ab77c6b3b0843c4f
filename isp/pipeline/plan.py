"""Everything that is estimated or looked up once per frame, before any tile is developed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.frame import Frame
from isp.pipeline.noise_choice import NoiseChoice, choose_noise
from isp.pipeline.sampling import sample_colors
from isp.profile.schema import Color, Profile
from stages.arrays import Array, Triple, triple
from stages.color import estimate_white_balance
from stages.tone import estimate_exposure


@dataclass(frozen=True, eq=False)
class Plan:
    """`gains` have their smallest at 1; `matrix` takes balanced colours to linear sRGB."""

    profile: Profile
    noise: NoiseChoice
    gains: Triple
    matrix: Array
    exposure: float
    notes: tuple[str, ...]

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
    colors = sample_colors(frame)
    # Black itself is known only to about one step, so a signal below that is no scene either.
    noise_floor = max(noise.model.variance(np.quantile(colors, 0.1)) ** 0.5, frame.step)
    notes = [*frame.notes, *noise.notes]
    height, width = frame.data.shape[:2]
    if any(x >= width or y >= height for x, y in profile.defects.pixels):
        notes.append(
            f"some of defects.pixels lie outside its {width} x {height} pixels; ignored those"
        )

    gains, matrix = triple(1), np.eye(3)
    if frame.pattern != "MONO":
        gains = _gains(frame, profile.color, colors, notes)
        matrix = _matrix(frame, profile.color, gains, notes)
        colors = np.minimum(colors * gains, 1) @ matrix.T
    exposure = profile.color.exposure
    if exposure == "auto":
        exposure = estimate_exposure(colors, frame.baseline_exposure, noise_floor * max(gains))
    return Plan(profile, noise, gains, matrix, float(exposure), tuple(notes))


def _gains(frame: Frame, settings: Color, colors: Array, notes: list[str]) -> Triple:
    gains = frame.white_balance if settings.white_balance == "camera" else settings.white_balance
    if settings.white_balance == "camera" and gains == (1, 1, 1) and frame.is_bayer:
        if np.median(colors[:, 1]) > 1.3 * np.median(colors[:, ::2].max(axis=1)):
            notes.append(
                "its white balance is 1, 1, 1, so it looks green; try color.white_balance=auto"
            )
    elif gains is None:
        notes.append("records no white balance; estimated one (or set color.white_balance)")
    if gains is None or isinstance(gains, str):
        gains = estimate_white_balance(colors)
    return triple(np.divide(gains, min(gains)))


def _matrix(frame: Frame, settings: Color, gains: Triple, notes: list[str]) -> Array:
    if settings.matrix != "camera":
        return np.array(settings.matrix)
    if frame.calibration is None:
        notes.append("has no colour matrix, so its colours may be pale (set color.matrix)")
        return np.eye(3)
    return frame.calibration.camera_to_srgb(gains)
