"""Frames as the normalised planes that a stack works on, without the sensor's specks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from isp.frame import Frame
from isp_stages.basics.arrays import Array, Floats
from isp_stages.basics.bayer import site_colors
from isp_stages.noise.clipping import clipped_variance
from isp_stages.noise.model import NoiseModel
from isp_stages.temporal.stuck import find_stuck, patch_over

_STRIP = 16


def site_terms(frame: Frame, noise: NoiseModel) -> Floats:
    """(shot, read) by site, 2 x 2 x 2."""
    colors = site_colors(frame.pattern) if frame.is_bayer else np.ones((2, 2), int)
    return np.array([noise.shot, noise.read], np.float32)[:, colors]


def clipped_plane(frame: Frame, first: Frame) -> Floats:
    """`frame` normalised by its own black and the range of `first`, and at most 1."""
    plane, width = np.empty(frame.data.shape, np.float32), frame.data.shape[1]
    cell = np.reshape(frame.black_level, (2, 2)).astype(np.float32)
    black = np.tile(cell[:, np.arange(width) % 2], (_STRIP // 2, 1))
    # In strips, which stay in the cache from one step to the next.
    for top in range(0, len(plane), _STRIP):
        strip = plane[top : top + _STRIP]
        strip[...] = frame.data[top : top + _STRIP]
        strip -= black[: len(strip)]
        strip *= np.float32(1 / first.span)
        if strip.max() > 1:
            np.minimum(strip, 1, out=strip)
    return plane


def suspect_pixels(frames: Iterable[Frame], first: Frame, noise: NoiseModel) -> Array:
    """N x 2 (y, x) of those that stand out in `first` and in all these other frames."""
    lowest, highest, count = first.data.copy(), first.data.copy(), 1
    for frame in frames:
        count += 1
        np.minimum(lowest, frame.data, out=lowest, casting="unsafe")
        np.maximum(highest, frame.data, out=highest, casting="unsafe")
    low, high = (clipped_plane(replace(first, data=data), first) for data in (lowest, highest))
    # The extreme of several readings scatters less than one does.
    narrower = 1.25 / count**0.5
    return find_stuck(low, high, narrower * max(noise.shot), narrower * max(noise.read))


def patched(plane: Floats, places: Array, first: Frame) -> Floats:
    """`plane` itself, with these pixels filled in from their neighbours."""
    patch_over(plane, places, 2 if first.is_bayer else 1)
    return plane


def row_variances(mean: Floats, rows: slice, first: Frame, noise: NoiseModel) -> Floats:
    """The variance of one frame that shows `mean`, on these rows."""
    terms = site_terms(first, noise)[:, np.arange(len(mean))[rows] % 2]
    shot, read = terms.take(np.arange(mean.shape[1]) % 2, axis=2)
    variance = shot * np.maximum(mean[rows], 0) + read
    room = (mean[rows] - np.float32(first.floor)) / np.sqrt(variance)
    return variance * clipped_variance(room).astype("f4") if room.min() < 3 else variance
