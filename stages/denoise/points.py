"""Gives stars and glints back the light that denoising took from them.

A point has no likeness nearby and spreads thinly over a patch's frequencies, so it is mistaken for
noise. A filter of its own shape still finds it in what was removed.
"""

import numpy as np

from ..basics.arrays import Array, Floats, Triple
from ..basics.bayer import SITES, site_colors
from ..basics.filters import blur, gaussian_taps
from ..runtime.tiles import trim

FINDER = gaussian_taps(1.3, 3)
SPREAD = gaussian_taps(2.2, 5)
SHAPE = gaussian_taps(0.8, 2)
MARGIN = len(FINDER) // 2 + len(SPREAD) // 2
# In sigmas of the filtered noise.
THRESHOLD = 3.5
RISE = 30


def restore_points(
    clean: Floats, samples: Floats, pattern: str, balance: Triple, sigma: float, correlation: Array
) -> Floats:
    """C x H x W `clean` planes, less `MARGIN`, with the points that its H x W `samples` show.

    Their noise is `sigma`, with this `correlation` between pixels 0 to 6 apart along a line.
    `balance` makes grey equal.
    """
    grey = np.reciprocal(balance[: len(clean)], dtype=np.float32)
    colors = site_colors(pattern).ravel() if len(clean) == 3 else np.zeros(4, int)
    power = np.mean(grey[colors] ** 2)
    removed = np.empty(samples.shape, np.float32)
    for (y, x), color in zip(SITES, colors, strict=True):
        removed[y::2, x::2] = (samples[y::2, x::2] - clean[color, y::2, x::2]) * (
            grey[color] / power
        )
    lags = np.abs(np.subtract.outer(*[np.arange(len(FINDER))] * 2))
    noise = sigma * (FINDER @ correlation[lags] @ FINDER) / np.sqrt(power)

    excess = blur(removed, FINDER, FINDER / noise)
    excess -= THRESHOLD
    share = np.minimum(blur(np.maximum(excess, 0, out=excess), SPREAD, SPREAD * RISE), 1)
    share *= blur(trim(removed, MARGIN - len(SHAPE) // 2), SHAPE)
    return trim(clean, MARGIN) + grey[:, None, None] * share
