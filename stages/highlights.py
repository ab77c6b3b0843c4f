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
_SPREAD = np.float32([1, 2, 2, 2, 1]) / 4


def limit_clipped(balanced: Floats, camera: Floats, gains: Triple) -> Floats:
    """Hold every colour down to any that clipped, so blown areas are neutral and others whole."""
    result, inner = trim(balanced, MARGIN).copy(), trim(balanced, MARGIN)
    for plane, level, gain in zip(inner, camera, gains, strict=True):
        if level.max() > SUSPECT:
            excess = np.maximum(result - np.maximum(plane, np.float32(gain)), 0)
            result -= excess * _nearness(level)
    return result


def rebuild_clipped(balanced: Floats, camera: Floats, colors: Floats) -> Floats:
    """Raise each clipped colour to what the others imply, if the light there has the proportions
    of `colors` (balanced, the size of the result). As the last one clips, fade to white."""
    result = trim(balanced, MARGIN).copy()
    near = _nearness(camera.max(axis=0))
    chosen = np.flatnonzero(near)
    values, level, color = (
        planes.reshape(3, -1).take(chosen, axis=1)
        for planes in (result, trim(camera, MARGIN), colors)
    )
    lost = _step(level, SUSPECT, CLIPPED)
    trust, implied = 1.001 - lost, values / color
    brightness = (trust * values).sum(axis=0) / (trust * color).sum(axis=0)
    brightness += lost.min(axis=0) * (implied.max(axis=0) - brightness)
    values += lost * np.maximum(color * brightness - values, 0)

    # Beside a blown area pixels are mixed with its want of green, though they did not clip.
    least_green = color[1] * np.minimum(values[0] / color[0], values[2] / color[2])
    values[1] += near.take(chosen) * np.maximum(least_green - values[1], 0)

    lowest = level.min(axis=0)
    middle = level.sum(axis=0) - level.max(axis=0) - lowest
    whiteness = _step(middle, 0.85, CLIPPED) * _step(lowest, 0.6, CLIPPED)
    values += whiteness * (values.max(axis=0) - values)
    result.reshape(3, -1)[:, chosen] = values
    return result


def highlight_colors(coarse: Floats, clipped_share: Floats, gains: Triple) -> Floats:
    """The likely balanced colour, of mean 1, behind the clipped cells of a 3 x h x w picture.

    Light that rises gradually into clipping shows its colour just before. Each connected clipped
    area takes the colour of such cells, the nearer ones first, and is neutral if there are none.
    """
    from scipy import ndimage

    blown = coarse.max(axis=0) > SUSPECT
    share = ndimage.uniform_filter(blown.astype(np.float32), 5)
    beside = ndimage.uniform_filter(coarse * blown, (0, 5, 5)) / np.maximum(share, 0.01)
    border = (share > 0.01) & ~blown & (clipped_share < 0.1)
    weight = border * np.exp(-((np.abs(coarse - beside).max(axis=0) / 0.15) ** 2))
    balanced = np.maximum(coarse, 0.01) * np.reshape(gains, (3, 1, 1))
    tint = weight * (balanced / balanced.mean(axis=0) - 1)

    areas, _ = ndimage.label(share > 0.01)
    labels = areas.ravel()
    evidence = np.bincount(labels, (weight + 0.005 * border).ravel()) + 0.01
    overall = np.array([(np.bincount(labels, plane.ravel()) / evidence)[areas] for plane in tint])
    nearby = ndimage.gaussian_filter(tint, (0, 6, 6)) + 0.002 * overall
    nearby /= ndimage.gaussian_filter(weight, 6) + 0.002
    return np.maximum(1 + nearby, 0.1).astype(np.float32)


def _nearness(level: Floats) -> Floats:
    """1 in and beside clipped areas, falling to 0 beyond `MARGIN`."""
    return np.minimum(blur(_step(level, SUSPECT, CLIPPED), _SPREAD), 1)


def _step(values: Array, low: float, high: float) -> Array:
    share = np.clip((values - low) / (high - low), 0, 1)
    return share * share * (3 - 2 * share)
