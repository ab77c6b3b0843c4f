"""A tone curve with contrast in the middle and a soft shoulder, which keeps hue.

The curve moves a pixel's largest and smallest channel, so colours gain saturation in the middle
and pale towards white. The third keeps its place between them.
"""

import numpy as np

from .basics.arrays import Floats
from .runtime.jit import inline, kernel

# x (x + TOE) / (x (x + KNEE) + BASE) takes 0.18 to 0.22, with a slope of 1.25 in stops.
TOE, KNEE, BASE = np.float32(0.05), np.float32(0.2), np.float32(0.12)
# Saturation, as 1 - smallest / largest, is left alone up to here and then never reaches 1.
SAFE_SATURATION = np.float32(0.95)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)


def film_curve(linear: Floats, white: float) -> Floats:
    """C x H x W linear planes of any range to 0..1, which is reached at `white` (at least 1)."""
    planes = np.ascontiguousarray(linear if len(linear) == 3 else linear.repeat(3, axis=0))
    shortfall = 1 - white * (white + TOE) / (white * (white + KNEE) + BASE)
    red, green, blue = planes.reshape(3, -1)
    _film(red, green, blue, np.float32(shortfall / white**2))
    return planes[: len(linear)]


@inline
def _curve(x: np.float32, lift: np.float32) -> np.float32:
    return min(x * (x + TOE) / (x * (x + KNEE) + BASE) + lift * x * x, _ONE)


@inline
def _placed(
    share: np.float32, least: np.float32, start: np.float32, rate: np.float32
) -> np.float32:
    """Square roots are near enough to what the eye sees for orange not to drift to salmon."""
    root = start + (np.sqrt(share) - least) * rate
    return min(root * root, _ONE)


@kernel
def _film(red: Floats, green: Floats, blue: Floats, lift: np.float32) -> None:
    room = _ONE - SAFE_SATURATION
    for i in range(len(red)):
        r, g, b = red[i], green[i], blue[i]
        high = max(max(r, g), max(b, _TINY))
        inverse = _ONE / high
        saturation = max(_ONE - min(min(r, g), b) * inverse, _TINY)
        excess = max(saturation - SAFE_SATURATION, _ZERO)
        held = min(saturation, SAFE_SATURATION) + room * excess / (room + excess)
        squeeze, low = held / saturation * inverse, max(_ONE - held, _ZERO)

        least, start = np.sqrt(low), np.sqrt(_curve(low * high, lift))
        rate = (np.sqrt(_curve(high, lift)) - start) / max(_ONE - least, _TINY)
        rate = rate if least < _ONE else _ZERO
        red[i] = _placed(max(_ONE - (high - r) * squeeze, low), least, start, rate)
        green[i] = _placed(max(_ONE - (high - g) * squeeze, low), least, start, rate)
        blue[i] = _placed(max(_ONE - (high - b) * squeeze, low), least, start, rate)
