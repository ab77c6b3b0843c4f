"""What to show where the sensor clipped.

`camera` planes are 3 x H x W with clipping at 1; `balanced` planes are the same pixels after lens
shading and white balance. Results are `MARGIN` smaller on every side.
"""

import numpy as np

from .basics.arrays import Array, Floats, Triple
from .basics.filters import blur
from .runtime.tiles import trim

# Demosaicing spreads a clipped sample this far.
MARGIN = 2
# Denoising rounds off the corner at the clipping level.
SUSPECT, CLIPPED = 0.96, 0.995
_MAX_LOG = 1.4
_SPREAD = np.float32([1, 2, 2, 2, 1]) / 4


def limit_clipped(balanced: Floats, camera: Floats, gains: Triple) -> Floats:
    """Hold every colour down to any that clipped, so blown areas are neutral and others whole."""
    result, inner = trim(balanced, MARGIN).copy(), trim(balanced, MARGIN)
    for plane, level, gain in zip(inner, camera, gains, strict=True):
        if level.max() > SUSPECT:
            excess = np.maximum(result - np.maximum(plane, np.float32(gain)), 0)
            result -= excess * _nearness(level)
    return result


def rebuild_clipped(balanced: Floats, camera: Floats, ratios: Floats) -> Floats:
    """Raise each clipped colour to `ratios` (the size of the result) times the mean of the other
    two. As the last one clips, fade to white."""
    result = trim(balanced, MARGIN).copy()
    near_green = _nearness(camera[1])
    chosen = np.flatnonzero((near_green > 0) | (trim(camera, MARGIN).max(axis=0) > SUSPECT))
    values, level, ratio = (
        planes.reshape(3, -1).take(chosen, axis=1)
        for planes in (result, trim(camera, MARGIN), ratios)
    )
    lost = _step(level, SUSPECT, CLIPPED)
    values += lost * np.maximum(ratio * _others(values) - values, 0)
    # With a second colour lost, green follows the rebuilt ones, and errs away from magenta.
    twice = lost[1] * np.maximum(lost[0], lost[2]) * _step(level.min(axis=0), 0.1, 0.7)
    values[1] += twice * np.maximum((values[0] + values[2]) / 2 - values[1], 0)

    # Beside a blown area pixels are mixed with its want of green, though they did not clip.
    least_green = np.minimum(ratio[1], 1) * np.minimum(values[0], values[2])
    values[1] += near_green.take(chosen) * np.maximum(least_green - values[1], 0)

    lowest = level.min(axis=0)
    middle = level.sum(axis=0) - level.max(axis=0) - lowest
    whiteness = lost.max(axis=0) * _step(middle, 0.8, CLIPPED) * _step(lowest, 0.65, CLIPPED)
    values += whiteness * (values.max(axis=0) - values)
    result.reshape(3, -1)[:, chosen] = values
    return result


def neutral_ratios(gains: Triple) -> Floats:
    """The `ratios` of grey light, at the moment that each colour clips."""
    levels = np.array(gains, np.float32)
    return levels / _others(np.minimum.outer(levels, levels)).diagonal()


def clipped_ratios(coarse: Floats, clipped_share: Floats, gains: Triple) -> Floats:
    """The `ratios` of a 3 x h x w `camera` picture; `clipped_share` is that of each cell's samples.

    Light that rises gradually into clipping shows its ratio just before. Each connected clipped
    area takes that of such cells, the nearer ones first, and is neutral if there are none.
    """
    from scipy import ndimage

    balanced = np.maximum(coarse, 0.01) * np.array(gains, np.float32)[:, None, None]
    neutral = neutral_ratios(gains)[:, None, None]
    departures = np.log(balanced / _others(balanced) / neutral).clip(-_MAX_LOG, _MAX_LOG)
    for departure, level, touched in zip(departures, coarse, clipped_share, strict=True):
        blown = (level > SUSPECT).astype(np.float32)
        share = ndimage.uniform_filter(blown, 5)
        beside = ndimage.uniform_filter(coarse * blown, (0, 5, 5)) / np.maximum(share, 0.01)
        border = (share > 0.01) & (blown == 0) & (touched < 0.3)
        weight = border * np.exp(-((np.abs(coarse - beside).max(axis=0) / 0.15) ** 2))

        areas = ndimage.label(share > 0.01)[0]
        total, evidence = (
            np.bincount(areas.ravel(), terms.ravel())
            for terms in (weight * departure, weight + 0.005 * border)
        )
        overall = (total / (evidence + 0.01))[areas]
        departure[...] = ndimage.gaussian_filter(weight * departure, 5) + 0.002 * overall
        departure /= ndimage.gaussian_filter(weight, 5) + 0.002
    return np.exp(departures) * neutral


def _others(planes: Array) -> Array:
    return (planes.sum(axis=0) - planes) / 2


def _nearness(level: Floats) -> Floats:
    """1 in and beside clipped areas, falling to 0 beyond `MARGIN`."""
    return np.minimum(blur(_step(level, SUSPECT, CLIPPED), _SPREAD), 1)


def _step(values: Array, low: float, high: float) -> Array:
    share = np.clip((values - low) / (high - low), 0, 1)
    return share * share * (3 - 2 * share)
