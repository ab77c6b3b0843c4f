"""Edge-directed demosaicing on colour differences, after Pekkucuksen and Altunbasak (2010).

The difference between green and the other colour is estimated along rows and along columns, and
the four one-sided means of those estimates are weighted by how little the difference varies on
that side. Red and blue are then interpolated as differences to green. All of this assumes that the
channels move together, so they are balanced first.

The kernels work out every pixel and keep what applies at its site: that way they vectorise.
"""

from functools import partial

import numpy as np

from ..basics.arrays import Array, Floats, Triple
from ..basics.bayer import site_colors
from ..basics.filters import blur
from ..runtime.jit import inline, kernel
from ..runtime.tiles import trim
from .method import Demosaicer

MARGIN = 12
_BOX = np.full(5, 1 / 5, np.float32)
_LEAST_VARIATION = 1e-6
# About what unit noise alone makes a difference vary by.
NOISE_VARIATION = 1.2
_NEAR, _NEXT, _FAR, _LAST = np.array([0.4, 0.3, 0.2, 0.1], np.float32)


def directional(mosaic: Floats, pattern: str, balance: Triple, sigma: float = 0) -> Floats:
    """3 x (H - 24) x (W - 24) planes from a mosaic in which `balance` makes grey equal.

    Edges that noise of this `sigma` could have made are not followed.
    """
    colors, gains = site_colors(pattern), np.array(balance, np.float32)
    balanced = np.empty(mosaic.shape, np.float32)
    for y in range(2):
        balanced[y::2] = mosaic[y::2] * gains[colors[y, np.arange(mosaic.shape[1]) % 2]]

    across, upright = _other_minus_own(balanced), _other_minus_own(balanced.T).T
    variation_across = blur(np.abs(across[2:-2, 3:-1] - across[2:-2, 1:-3]), _BOX)
    variation_upright = blur(np.abs(upright[3:-1, 2:-2] - upright[1:-3, 2:-2]), _BOX)
    for variation in (variation_across, variation_upright):
        variation += np.float32(_LEAST_VARIATION + NOISE_VARIATION * sigma)
    to_green = np.empty(trim(mosaic, 8).shape, np.float32)
    _weigh_sides(
        across, np.ascontiguousarray(upright), variation_across, variation_upright, to_green
    )

    to_opposite = np.empty(trim(to_green, 3).shape, np.float32)
    _spread_diagonally(to_green, to_opposite)
    planes = np.empty((3, *trim(mosaic, MARGIN).shape), np.float32)
    _assemble(balanced, to_green, to_opposite, *divmod(pattern.index("R"), 2), planes)
    planes /= gains[:, None, None]
    return planes


DIRECTIONAL = Demosaicer(partial(directional, sigma=1), MARGIN, sigma=1.05)


def _other_minus_own(mosaic: Array) -> Array:
    """The other colour of each pixel's row, less its own. Two pixels smaller on every side."""
    rows = mosaic[2:-2]
    difference = rows[:, 1:-3] + rows[:, 3:-1]
    difference -= rows[:, 2:-2]
    difference -= 0.5 * (rows[:, :-4] + rows[:, 4:])
    difference *= 0.5
    return difference


@inline
def _weight(variation: np.float32) -> np.float32:
    inverse = np.float32(1) / variation
    return (inverse * inverse) * (inverse * inverse)


@kernel
def _weigh_sides(
    across: Floats, upright: Floats, varies_across: Floats, varies_upright: Floats, to_green: Floats
) -> None:
    """Green less the recorded colour, valid at red and blue. Signs alternate along a line."""
    for y in range(len(to_green)):
        row = across[y + 6]
        for x in range(to_green.shape[1]):
            own, u = _NEAR * row[x + 6], x + 6
            left = own - _NEXT * row[x + 5] + _FAR * row[x + 4] - _LAST * row[x + 3]
            right = own - _NEXT * row[x + 7] + _FAR * row[x + 8] - _LAST * row[x + 9]
            own = _NEAR * upright[y + 6, u]
            up = (
                own
                - _NEXT * upright[y + 5, u]
                + _FAR * upright[y + 4, u]
                - _LAST * upright[y + 3, u]
            )
            down = (
                own
                - _NEXT * upright[y + 7, u]
                + _FAR * upright[y + 8, u]
                - _LAST * upright[y + 9, u]
            )
            a, b = _weight(varies_across[y + 2, x]), _weight(varies_across[y + 2, x + 4])
            c, d = _weight(varies_upright[y, x + 2]), _weight(varies_upright[y + 4, x + 2])
            to_green[y, x] = (a * left + b * right + c * up + d * down) / (a + b + c + d)


@kernel
def _spread_diagonally(known: Floats, result: Floats) -> None:
    """Green less blue at red sites, and green less red at blue ones."""
    for y in range(len(result)):
        for x in range(result.shape[1]):
            near = (
                known[y + 2, x + 2]
                + known[y + 2, x + 4]
                + known[y + 4, x + 2]
                + known[y + 4, x + 4]
            )
            far = known[y, x + 2] + known[y, x + 4] + known[y + 6, x + 2] + known[y + 6, x + 4]
            far += known[y + 2, x] + known[y + 4, x] + known[y + 2, x + 6] + known[y + 4, x + 6]
            result[y, x] = np.float32(10 / 32) * near - np.float32(1 / 32) * far


@kernel
def _assemble(
    mosaic: Floats,
    to_green: Floats,
    to_opposite: Floats,
    red_row: int,
    red_column: int,
    planes: Floats,
) -> None:
    quarter = np.float32(0.25)
    for y in range(planes.shape[1]):
        # Each row holds green and one other colour, its own; the rows beside it hold the third.
        own, third = (0, 2) if y % 2 == red_row else (2, 0)
        own_parity = red_column if own == 0 else 1 - red_column
        own_row, green_row, third_row = planes[own, y], planes[1, y], planes[third, y]
        for x in range(planes.shape[2]):
            recorded = mosaic[y + MARGIN, x + MARGIN]
            to_own = to_green[y + 4, x + 3] + to_green[y + 4, x + 5]
            to_own += to_opposite[y, x + 1] + to_opposite[y + 2, x + 1]
            to_third = to_opposite[y + 1, x] + to_opposite[y + 1, x + 2]
            to_third += to_green[y + 3, x + 4] + to_green[y + 5, x + 4]
            green = recorded + to_green[y + 4, x + 4]
            opposite = green - to_opposite[y + 1, x + 1]
            at_own = x & 1 == own_parity
            own_row[x] = recorded if at_own else recorded - quarter * to_own
            green_row[x] = green if at_own else recorded
            third_row[x] = opposite if at_own else recorded - quarter * to_third
