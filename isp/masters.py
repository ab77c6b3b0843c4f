"""Dark and flat frames: averaged once, then checked against each shot and taken out of it."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.frame import Frame, Metadata
from isp.profile.loader import ProfileLike, load_profile
from isp.readers.loading import load
from isp.series import Sources, list_sources, source_name
from isp_stages.basics.arrays import Array, Floats
from isp_stages.flat import FlatField, centre_levels, shading_gains, split_flat
from isp_stages.noise.model import NoiseModel

# From this many frames on, each pixel's extremes are left out: cosmic rays, or stars in a sky flat.
_TRIMMED_FROM = 5
_BRIGHTEST_DARK = 0.25
_DARKEST_FLAT = 0.01
_MAX_CLIPPED = 0.02
_DARK_SETTINGS = (("ISO", "iso", ""), ("exposure time", "exposure_time", " s"))


@dataclass(frozen=True, eq=False)
class Master:
    """The mean of `count` frames, with black at 0 and the declared white at 1.

    `span` is None for frames that no longer have the sensor's units. `variance` is the noise of
    the mean, where that is known: everywhere for a dark, and at a level of 1 for a flat.
    """

    name: str
    values: Array = field(repr=False)
    pattern: str
    span: float | None
    has_black: bool
    metadata: Metadata
    count: int
    variance: float | None

    def check(self, frame: Frame, name: str) -> None:
        """Raise unless `frame`, called `name`, comes from the same sensor in the same mode."""
        (height, width), span = self.values.shape[:2], _sensor_span(frame)
        if frame.data.shape[:2] != (height, width):
            cause = (
                f"is {width} x {height}, but {name} is {frame.data.shape[1]} x {len(frame.data)}"
            )
        elif frame.pattern != self.pattern:
            cause = f"has the pattern {self.pattern}, but {name} has {frame.pattern}"
        elif span and self.span and not 0.6 < span / self.span < 1.7:
            cause = f"spans {self.span:g} levels, but {name} spans {span:g}"
        else:
            return
        raise InputError(f"{self.name}: {cause}; use frames from the same camera and mode")

    @cached_property
    def pedestal(self) -> float:
        """What a dark frame reads with no dark current: 0, unless its file declares no black."""
        if self.has_black:
            return 0.0
        bands = np.array_split(self.values[::3], min(8, len(self.values[::3])))
        cells = [np.array_split(band, min(8, band.shape[1]), axis=1) for band in bands]
        return min(float(np.median(cell)) for row in cells for cell in row)


@dataclass(frozen=True, eq=False)
class Masters:
    """A dark frame, a flat field, both or neither; false if neither. It can be pickled.

    The `values` of `flat` are how far each pixel's response lies above what `shading` explains.
    `files` are all that were read.
    """

    dark: Master | None = None
    flat: Master | None = None
    shading: FlatField | None = field(default=None, repr=False)
    files: tuple[Path, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.dark or self.flat)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that changes a picture, and not with names. Empty for none."""
        digest = hashlib.sha256()
        for master in (self.dark, self.flat):
            said = master and (master.metadata.iso, master.metadata.exposure_time, master.has_black)
            digest.update(repr(said).encode())
            if master:
                digest.update(np.ascontiguousarray(master.values).data)
        if self.shading:
            digest.update(np.ascontiguousarray(self.shading.gains).data)
        return digest.hexdigest()[:32] if self else ""

    def apply(self, frame: Frame, *, shading_now: bool = False) -> Frame:
        """`frame` in float32 with its own levels, corrected, and with any warnings in its notes.

        The flat's shading becomes the frame's gain map, which is applied after denoising. Frames
        that will be moved need `shading_now`, although it makes their noise uneven.
        """
        if not self:
            return frame
        for master in (self.dark, self.flat):
            if master:
                master.check(frame, frame.name)
        values, notes = frame.normalised(), list(frame.notes)
        noise, gain_maps = frame.noise, frame.gain_maps
        if self.dark:
            noise = _subtract(self.dark, frame, values, notes)
        if self.flat and self.shading:
            values /= np.add(self.flat.values, 1, dtype=np.float32)
            # The flat has seen the shading that the file's own maps describe.
            gain_maps = () if shading_now else (self.shading,)
            if shading_now:
                values *= shading_gains(self.shading, values.shape, frame.pattern)
            mine, its = frame.metadata.f_number, self.flat.metadata.f_number
            if _differ(mine, its):
                notes.append(
                    f"was taken at f/{mine:g} and the flat at f/{its:g}; corners may be off"
                )
        return replace(
            frame,
            data=_as_counts(values, frame),
            noise=noise,
            gain_maps=gain_maps,
            notes=tuple(notes),
        )


def load_masters(
    dark: Sources | None = None,
    flat: Sources | None = None,
    profile: ProfileLike = None,
    *,
    read: Callable[[Any], Frame] | None = None,
) -> Masters:
    """Average dark and flat frames. Each is a file, a folder, a frame, or a list of those.

    Files are read with `profile`, as for `load`, unless `read` is given.
    """
    resolved, files = load_profile(profile), list[Path]()

    def frames(sources: Sources) -> Iterator[tuple[str, Frame]]:
        for index, source in enumerate(list_sources(sources, resolved)):
            if isinstance(source, Frame):
                frame = source
            else:
                frame = read(source) if read else load(source, resolved)
            files.extend([frame.path] if frame.path else [])
            yield source_name(source, index), frame

    mean_dark = None if dark is None else _average(frames(dark), _dark_values, is_dark=True)
    if flat is None:
        return Masters(mean_dark, files=tuple(dict.fromkeys(files)))
    pedestal = mean_dark.pedestal if mean_dark else 0.0
    mean = _average(frames(flat), lambda *named: _flat_values(*named, pedestal), is_dark=False)
    shading, excess = split_flat(mean.values, mean.pattern, mean.variance)
    return Masters(mean_dark, replace(mean, values=excess), shading, tuple(dict.fromkeys(files)))


def _average(
    frames: Iterator[tuple[str, Frame]],
    values_of: Callable[[str, Frame], tuple[Floats, float | None]],
    *,
    is_dark: bool,
) -> Master:
    name, frame = next(frames)
    total, variance = values_of(name, frame)
    has_black = max(frame.black_level) > 0 and frame.history is None
    first = Master(name, total, frame.pattern, _sensor_span(frame), has_black, frame.metadata, 1, 0)
    count, low, high = 1, total, total
    for name, frame in frames:
        first.check(frame, name)
        for label, mine, its in _other_settings(frame, first) if is_dark else ():
            raise InputError(
                f"{name}: its {label} is {mine}, but that of {first.name} is {its}; "
                "give dark frames of one setting"
            )
        values = values_of(name, frame)[0]
        if count == 1:
            change = np.square(values[::3] - total[::3])
            change = change if is_dark else change / np.maximum(total[::3], 0.05)
            variance = float(np.mean(np.minimum(change, np.quantile(change, 0.999)))) / 2
        count, total = count + 1, total + values
        low, high = np.minimum(low, values), np.maximum(high, values)
    mean = (total - low - high) / (count - 2) if count >= _TRIMMED_FROM else total / count
    return replace(first, values=mean, count=count, variance=variance and variance / count)


def _dark_values(name: str, frame: Frame) -> tuple[Floats, float | None]:
    """And their variance, if the frame declares it."""
    values = _of_declared_range(frame)
    if (level := float(np.median(values[::7]))) > _BRIGHTEST_DARK:
        raise InputError(
            f"{name}: is no dark frame, at {level:.0%} of white; give shots with the lens covered"
        )
    return values, frame.noise and float(frame.noise.variance(0))


def _flat_values(name: str, frame: Frame, pedestal: float) -> tuple[Floats, float | None]:
    """With the centre at 1, since the light may change from frame to frame."""
    if (clipped := np.mean(frame.data[::7] >= frame.white_level)) > _MAX_CLIPPED:
        raise InputError(f"{name}: {clipped:.0%} of this flat is clipped; expose flats to mid-grey")
    values = _of_declared_range(frame)
    if not max(frame.black_level) or frame.history is not None:
        values -= np.float32(pedestal)
    levels = centre_levels(values, frame.pattern)
    if min(levels) < _DARKEST_FLAT:
        raise InputError(f"{name}: is too dark for a flat; expose an even light to mid-grey")
    level = float(np.mean(levels))
    values /= level
    # A stack has measured its noise. A camera's figure is too rough to tell noise from pattern.
    measured = frame.noise if frame.history is not None else None
    return values, measured and float(measured.variance(level)) / level**2


def _subtract(dark: Master, frame: Frame, values: Floats, notes: list[str]) -> NoiseModel | None:
    """Take `dark` from the normalised `values` of `frame`, and return their noise."""
    mine, its, scale = frame.metadata, dark.metadata, 1.0
    for _, key, _ in _DARK_SETTINGS:
        if _differ(getattr(mine, key), getattr(its, key)):
            scale *= getattr(mine, key) / getattr(its, key)
    for label, own, other in _other_settings(frame, dark):
        notes.append(f"its {label} is {own} and the dark's {other}; scaled the dark by {scale:.3g}")
    unit = frame.declared_span / frame.span
    if dark.span and _sensor_span(frame):
        unit = dark.span / frame.span
    values -= dark.values * np.float32(scale * unit)
    if scale != 1:
        values -= np.float32((1 - scale) * unit * dark.pedestal)
    sample = values[::7]
    if -np.median(sample) > max(float(np.std(np.diff(sample[:, ::2], axis=1))), frame.step):
        notes.append(f"is darker than the dark frame {dark.name}; check that they belong together")
    if frame.noise is None or dark.variance is None:
        return frame.noise
    added = dark.variance * (scale * unit) ** 2
    return replace(frame.noise, read=tuple(read + added for read in frame.noise.read))


def _as_counts(values: Floats, frame: Frame) -> Floats:
    values *= np.float32(frame.span)
    if frame.pattern == "RGB":
        values += np.float32(frame.black_level)
    else:
        for site, black in enumerate(frame.black_level):
            values[site // 2 :: 2, site % 2 :: 2] += np.float32(black)
    # Blown highlights stay blown, and pixels that the camera marked with 0 stay marked.
    values[frame.data >= frame.white_level] = frame.white_level
    if min(frame.black_level) > 0:
        values[frame.data == 0] = 0
    return values


def _other_settings(frame: Frame, dark: Master) -> Iterator[tuple[str, str, str]]:
    """(what differs, the frame's, the dark's)."""
    for label, key, unit in _DARK_SETTINGS:
        mine, its = getattr(frame.metadata, key), getattr(dark.metadata, key)
        if _differ(mine, its):
            yield label, f"{mine:.6g}{unit}", f"{its:.6g}{unit}"


def _differ(one: float | None, other: float | None) -> bool:
    return bool(one and other and not math.isclose(one, other, rel_tol=0.02))


def _sensor_span(frame: Frame) -> float | None:
    rescaled = frame.history is not None or frame.data.dtype.kind == "f"
    return None if rescaled else frame.declared_span


def _of_declared_range(frame: Frame) -> Floats:
    values = frame.normalised()
    values *= np.float32(frame.span / frame.declared_span)
    return values
