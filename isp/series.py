"""Reading many frames of one sensor, as `stack` and `calibrate` do."""

import hashlib
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from isp.errors import InputError
from isp.frame import Frame
from isp.pipeline.sampling import sample_blocks
from isp.profile.loader import ProfileLike, load_profile
from isp.readers.folders import expand_folders
from isp.readers.loading import frames_in
from isp.readers.sequences import Part
from isp_stages.basics.bayer import SITES
from isp_stages.noise.fit import NoiseFit, fit_noise

Source = str | os.PathLike[str] | Part | Frame
Sources = Source | Iterable[Source]


def list_sources(sources: Sources, profile: ProfileLike = None) -> list[Path | Part | Frame]:
    """Files and frames in their order, with folders replaced by their raw files, and files of
    several frames by those. `profile` describes dumps."""
    given = [sources] if isinstance(sources, str | os.PathLike | Part | Frame) else list(sources)
    resolved = None if profile is None else load_profile(profile)
    listed: list[Path | Part | Frame] = []
    for source in given:
        if isinstance(source, Part | Frame):
            listed.append(source)
        else:
            listed += [
                one for path in expand_folders([source]) for one in frames_in(path, resolved)
            ]
    if not listed:
        raise InputError("no frames were given; name some raw files or a folder")
    return listed


def source_name(source: Path | Part | Frame, index: int) -> str:
    if isinstance(source, Frame):
        return source.name if source.path else f"frame {index}"
    return str(source)


def pixel_digest(frame: Frame) -> str:
    """The same for a copy of a frame, whatever its name and tags."""
    return hashlib.sha256(np.ascontiguousarray(frame.data).data).hexdigest()[:16]


def sensor_difference(frame: Frame, model: Frame) -> str | None:
    """Why `frame` cannot come from the sensor mode of `model`, if it cannot."""
    if frame.data.shape != model.data.shape:
        sizes = (f"{f.data.shape[1]} x {len(f.data)}" for f in (frame, model))
        return "its size is {}, not {}".format(*sizes)
    if frame.pattern != model.pattern:
        return f"its pattern is {frame.pattern}, not {model.pattern}"
    if not 0.5 < frame.span / model.span < 2:
        return f"its white level is {frame.white_level:g}, not {model.white_level:g}"
    return None


def exposure_difference(frame: Frame, model: Frame) -> str | None:
    """How the camera was set differently for `frame`, if both say."""
    for label, name in (
        ("ISO", "iso"),
        ("exposure time", "exposure_time"),
        ("f-number", "f_number"),
    ):
        mine, theirs = getattr(frame.metadata, name), getattr(model.metadata, name)
        if mine and theirs and not math.isclose(mine, theirs, rel_tol=0.02):
            return f"its {label} is {mine:.4g}, not {theirs:.4g}"
    mine, theirs = frame.metadata.gain, model.metadata.gain
    if mine is not None and theirs is not None and mine != theirs:
        return f"its gain is {mine:g}, not {theirs:g}"
    return None


def on_scale_of(frame: Frame, model: Frame) -> Frame:
    """`frame` with its own black but the range of `model`: white may be found frame by frame."""
    return replace(frame, white_level=max(frame.black_level) + model.span)


def pair_noise(first: Frame, second: Frame, count: int = 20_000) -> NoiseFit | None:
    """The noise of one frame, from the difference of two, which has no texture or fixed pattern."""
    a, b = (sample_blocks(frame, count) for frame in (first, second))
    blocks = (a - b) / np.float32(2**0.5)
    for y, x in SITES:
        site = np.s_[:, y::2, x::2]
        blocks[site] += ((a[site] + b[site]) / 2 - blocks[site]).mean(axis=(1, 2), keepdims=True)
    return fit_noise(blocks, first.pattern, first.floor)
