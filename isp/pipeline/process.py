"""The whole pipeline as one call."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import make_plan
from isp.pipeline.render import render_picture
from isp.pipeline.watch import Watch
from isp.profile.loader import Overrides, ProfileLike, load_profile
from isp.readers.loading import load
from isp_stages.basics.arrays import Floats
from isp_stages.noise.model import NoiseModel


@dataclass(frozen=True, eq=False)
class Result:
    """A developed picture, and how it was made.

    Attributes:
        image: H x W x 3 float32, 0..1, cropped and upright.
        noise: The model that was used.
        noise_source: "profile", "file" or "fit".
        settings: The profile, with white balance, matrix and exposure resolved to numbers.
        timings: Seconds by stage.
        notes: What was skipped or assumed; the command prints these as warnings.
    """

    image: Floats = field(repr=False)
    noise: NoiseModel
    noise_source: str
    settings: dict[str, Any] = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    notes: tuple[str, ...]


def process(
    source: str | os.PathLike[str] | Frame,
    profile: ProfileLike = None,
    *,
    overrides: Overrides = None,
) -> Result:
    """Develop a raw file or a frame. `profile` and `overrides` are as for `load_profile`.

    A frame is taken as it is: the profile's `sensor` section applies only when a file is read.
    """
    if isinstance(source, np.ndarray):
        raise TypeError(
            "wrap the array first: isp.Frame(mosaic, pattern, black_level, white_level)"
        )
    resolved, watch = load_profile(profile, overrides), Watch()
    with watch.timing("load"):
        frame = source if isinstance(source, Frame) else load(source, resolved)
    with watch.timing("plan"):
        plan = make_plan(frame, resolved)
    image = render_picture(frame, plan, np.float32, watch)
    noise = plan.noise
    return Result(
        image, noise.model, noise.source, plan.settings(), dict(watch.timings), plan.notes
    )
