"""The mean of many dark or flat frames, and what may be asked of it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from isp.errors import InputError
from isp.frame import Frame, Metadata
from isp_stages.basics.arrays import Array, Floats
from isp_stages.flat import centre_levels, dark_current

Named = Iterator[tuple[str, Frame]]

# From this many frames on, each pixel's extremes are left out: cosmic rays, or stars in a sky flat.
_TRIMMED_FROM = 5
_BRIGHTEST_DARK = 0.25
_DARKEST_FLAT = 0.01
_MAX_CLIPPED = 0.02
_DARK_SETTINGS = (
    ("ISO", "iso", ""),
    ("exposure time", "exposure_time", " s"),
    ("gain", "gain", ""),
)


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
        (height, width), span = self.values.shape[:2], sensor_span(frame)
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
    def current(self) -> Floats:
        """The part of a dark frame that grows with time."""
        return dark_current(self.values, self.variance) - np.float32(self.pedestal)

    @cached_property
    def pedestal(self) -> float:
        """What a dark frame reads with no dark current: 0, unless its file declares no black."""
        if self.has_black:
            return 0.0
        bands = np.array_split(self.values[::3], min(8, len(self.values[::3])))
        cells = [np.array_split(band, min(8, band.shape[1]), axis=1) for band in bands]
        return min(float(np.median(cell)) for row in cells for cell in row)


def average_darks(frames: Named) -> Master:
    return _average(frames, _dark_values, is_dark=True)


def average_flats(frames: Named, pedestal: float) -> Master:
    """`pedestal` is taken off frames that declare no black."""
    return _average(frames, lambda name, frame: _flat_values(name, frame, pedestal), is_dark=False)


def _average(
    frames: Named,
    values_of: Callable[[str, Frame], tuple[Floats, float | None]],
    *,
    is_dark: bool,
) -> Master:
    name, frame = next(frames)
    total, variance = values_of(name, frame)
    has_black = max(frame.black_level) > 0 and frame.history is None
    first = Master(name, total, frame.pattern, sensor_span(frame), has_black, frame.metadata, 1, 0)
    count, low, high = 1, total, total
    for name, frame in frames:
        first.check(frame, name)
        for label, mine, its in other_settings(frame, first) if is_dark else ():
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
    return values, float(frame.noise.variance(0)) if frame.noise else None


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
    return values, float(measured.variance(level)) / level**2 if measured else None


def other_settings(frame: Frame, dark: Master) -> Iterator[tuple[str, str, str]]:
    """(what differs, the frame's, the dark's)."""
    for label, key, unit in _DARK_SETTINGS:
        mine, its = getattr(frame.metadata, key), getattr(dark.metadata, key)
        if differ(mine, its):
            yield label, f"{mine:.6g}{unit}", f"{its:.6g}{unit}"


def differ(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and not math.isclose(one, other, rel_tol=0.02)


def sensor_span(frame: Frame) -> float | None:
    """None if the frame may no longer be in the sensor's units."""
    rescaled = frame.history is not None or frame.data.dtype.kind == "f"
    return None if rescaled else frame.declared_span


def _of_declared_range(frame: Frame) -> Floats:
    values = frame.normalised()
    values *= np.float32(frame.span / frame.declared_span)
    return values
