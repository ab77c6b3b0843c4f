"""Corrects what a camera file says about its sensor."""

from dataclasses import replace

import numpy as np

from isp.frame import Frame
from isp.profile.schema import Sensor

_SAMPLES = 500_000
_PILE = 16


def _with_levels(frame: Frame, black: object, white: float) -> Frame:
    changed = replace(frame, black_level=black, white_level=white)
    return replace(changed, noise=frame.noise and frame.noise.amplified(frame.span / changed.span))


def with_true_white(frame: Frame) -> Frame:
    """Lower the white level to where the values pile up, or blown highlights would turn magenta.

    Noise thins out towards its largest value, so a pile there can only come from clipping.
    """
    if frame.data.dtype.kind != "u" or frame.pattern == "RGB":
        return frame
    rows = frame.data[:: frame.data.size // _SAMPLES | 1]
    bright = rows[rows > int(frame.white_level - frame.span / 2)]
    if len(bright) < _PILE:
        return frame
    # Hot pixels may lie above the pile.
    peak = int(np.partition(bright, -_PILE // 2)[-_PILE // 2])
    if peak >= frame.white_level:
        return frame
    values, counts = np.unique(bright[(bright <= peak) & (bright > 0.9 * peak)], return_counts=True)
    piled = counts[-1] >= max(_PILE, 4 * counts[-3:-1].sum())
    lower = (rows[:, 2:] < values[-1]) & (rows[:, :-2] < values[-1])
    # Drawn, noise-free patches pile up too.
    noisy = 4 * np.sum(lower & (rows[:, 2:] != rows[:, :-2])) > np.sum(lower)
    return _with_levels(frame, frame.black_level, peak) if piled and noisy else frame


def with_sensor(frame: Frame, sensor: Sensor) -> Frame:
    """Let the profile's `sensor` override the file, unless it is for a sensor of another size."""
    sizes = (frame.data.shape[:2], frame.picture[2:])
    if not any((sensor.height or h, sensor.width or w) == (h, w) for h, w in sizes):
        note = (
            f"the profile's sensor is {sensor.width} x {sensor.height}, but this file is "
            f"{sizes[0][1]} x {sizes[0][0]}; kept the file's own pattern and levels"
        )
        return replace(frame, notes=(*frame.notes, note))
    if sensor.iso:
        frame = replace(frame, metadata=replace(frame.metadata, iso=sensor.iso))
    if frame.pattern == "RGB":
        black = np.mean(sensor.black_level) if sensor.black_level else frame.black_level
    else:
        frame = replace(frame, pattern=sensor.pattern or frame.pattern)
        black = sensor.black_level or frame.black_level
    return _with_levels(frame, black, sensor.white_level or frame.white_level)
