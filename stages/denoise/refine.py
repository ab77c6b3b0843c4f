"""Estimates the picture again from the mosaic, guided by a first result.

Patches that look alike in the guide are taken as draws from one Gaussian, whose mean and covariance
the guide supplies, as in non-local Bayes (Lebrun, Buades and Morel, 2013). Here the observations
are the sensor's own samples, one colour per pixel, so the Bayesian estimate of each full-colour
patch demosaics and denoises in one step. Their noise is white, unlike that of a demosaiced image,
and the covariance learns how colours move together at each place instead of assuming it.

A patch is 4 x 4: one vector per colour.
"""

from typing import Any, NamedTuple

import numpy as np

from ..basics.arrays import Array, Floats
from ..basics.bayer import SITES, site_colors
from ..runtime.jit import inline, kernel
from ..runtime.simd.arithmetic import multiply_add, reinterpret
from ..runtime.simd.block import NATIVE_LANES, full, join, load, repeat, store
from ..runtime.simd.memory import aligned_zeros
from ..runtime.tiles import trim

PATCH = 4
GROUP = 48
STEP = 6
WINDOW = 16
REACH = 8
# Not a multiple of STEP, so that each further pass starts its groups from other pixels.
MARGIN = 20
# Matters only for the rare pixel that no group takes in.
GUIDE_WEIGHT = 0.05
# Keeps the elimination stable in float32 where contrast is thousands of times the noise.
RIDGE = 1e-5
_PIXELS = PATCH * PATCH
_VALUES = 3 * _PIXELS
# Running sums of 16 lanes that fit the registers, with room for their operands.
_SUMS = {16: 16, 8: 4, 4: 2}[NATIVE_LANES]


class _Scratch(NamedTuple):
    keys: Array  # distance and place of every candidate
    members: Array  # flat index of each patch of the group
    patches: Floats  # the group less its mean, then the mean
    covariance: Floats
    systems: Floats  # by phase and observed pixel: a row of the system, then of its three answers
    multipliers: Floats
    residual: Floats
    estimate: Floats


def refine(mosaic: Floats, guide: Floats, pattern: str, sigma: float) -> Floats:
    """3 x H x W planes, less `MARGIN` on every side, from an H x W mosaic with white noise `sigma`
    and a 3 x H x W `guide`. Groups start from every sixth pixel, so tiles that lie a multiple of
    six apart agree bit for bit."""
    height, width = mosaic.shape
    # Spare rows and columns let the last groups read whole windows; they only reach the margin.
    planes = np.zeros((5, height + PATCH, width + PATCH), np.float32)
    planes[:3, :height, :width], planes[3, :height, :width] = guide, mosaic
    planes[4] = planes[0] + planes[1] + planes[2]
    # By the phase of a patch's corner: the colour observed at each of its pixels.
    y, x = np.divmod(np.arange(_PIXELS), PATCH)
    observed = np.array([site_colors(pattern)[(y + v) % 2, (x + u) % 2] for v, u in SITES])
    masks = (observed[:, None] == np.arange(3)[:, None]).astype(np.float32)
    scratch = _Scratch(
        keys=aligned_zeros((WINDOW * WINDOW,), np.uint32),
        members=np.zeros(GROUP + 1, np.intp),
        patches=aligned_zeros((GROUP + 1, _VALUES)),
        covariance=aligned_zeros((_VALUES, _VALUES)),
        systems=aligned_zeros((4, _PIXELS, 4 * _PIXELS)),
        multipliers=aligned_zeros((_PIXELS, _PIXELS)),
        residual=aligned_zeros((_PIXELS,)),
        estimate=aligned_zeros((_VALUES,)),
    )
    sums = np.zeros((4, *planes.shape[1:]), np.float32)
    sums[:3], sums[3] = planes[:3] * GUIDE_WEIGHT, GUIDE_WEIGHT
    _refine(planes, observed, masks, np.float32(sigma**2), scratch, sums)
    sums = trim(sums[:, :height, :width], MARGIN)
    return sums[:3] / sums[3]


@kernel
def _refine(
    planes: Floats,
    observed: Array,
    masks: Floats,
    variance: np.float32,
    scratch: _Scratch,
    sums: Floats,
) -> None:
    """`planes` are the guide's R, G and B, the mosaic, and the brightness that patches match by."""
    height, width = planes.shape[1:]
    for y in range(REACH, height - PATCH - WINDOW + REACH + 2, STEP):
        for x in range(REACH, width - PATCH - WINDOW + REACH + 2, STEP):
            _find_group(planes, y * width + x, scratch)
            _learn_model(planes, scratch)
            for phase in range(4):
                _solve_gains(phase, observed, masks, variance, scratch)
            _estimate_group(planes, masks, scratch, sums)


@inline
def _find_group(planes: Floats, corner: int, scratch: _Scratch) -> None:
    keys, members, width = scratch.keys, scratch.members, planes.shape[2]
    brightness = planes[4].reshape(-1)
    window = corner - REACH * width - REACH
    for row in range(0, WINDOW, _SUMS):
        distances = full(0.0, _SUMS, WINDOW)
        for i in range(PATCH):
            for j in range(PATCH):
                others = load(brightness, window + (row + i) * width + j, width, _SUMS, WINDOW)
                gap = others - brightness[np.uint64(corner + i * width + j)]
                distances = multiply_add(gap, gap, distances)
        store(keys, row * WINDOW, WINDOW, reinterpret(distances))
    for place in range(WINDOW * WINDOW):
        keys[place] = (keys[place] | 0xFF) + 1 + place
    keys[REACH * WINDOW + REACH] = 0

    # Keys are distinct, so bisection finds a limit with exactly a group below it.
    low, high = np.int64(0), np.int64(1 << 32)
    while True:
        limit, below = np.uint32((low + high) // 2), np.uint32(0)
        for place in range(WINDOW * WINDOW):
            below = np.uint32(below + np.uint32(keys[place] < limit))
        if below == GROUP or high - low < 2:
            break
        low, high = (np.int64(limit), high) if below < GROUP else (low, np.int64(limit))
    count = 0
    for place in range(WINDOW * WINDOW):
        members[np.uint64(count)] = window + (place >> 4) * width + (place & 15)
        count += keys[place] < limit


@inline
def _patch(planes: Floats, plane: int, corner: int) -> Any:
    width = planes.shape[2]
    return join(load(planes, plane * planes.shape[1] * width + corner, width, PATCH, PATCH))


@inline
def _learn_model(planes: Floats, scratch: _Scratch) -> None:
    members, patches, covariance = scratch.members, scratch.patches, scratch.covariance
    for color in range(3):
        total = full(0.0, 1, _PIXELS)
        for k in range(GROUP):
            patch = _patch(planes, color, members[k])
            store(patches, k * _VALUES + color * _PIXELS, 0, patch)
            total = total + patch
        store(patches, GROUP * _VALUES + color * _PIXELS, 0, total * (1 / GROUP))
    mean = load(patches, GROUP * _VALUES, _PIXELS, 3, _PIXELS)
    for k in range(GROUP):
        store(patches, k * _VALUES, _PIXELS, load(patches, k * _VALUES, _PIXELS, 3, _PIXELS) - mean)

    for rows in range(0, _VALUES, _SUMS):
        for columns in range(rows - rows % _PIXELS, _VALUES, _PIXELS):
            products = full(0.0, _SUMS, _PIXELS)
            for k in range(GROUP):
                left = repeat(patches, k * _VALUES + rows, 1, _SUMS, _PIXELS)
                right = load(patches, k * _VALUES + columns, 0, _SUMS, _PIXELS)
                products = multiply_add(left, right, products)
            store(covariance, rows * _VALUES + columns, _VALUES, products * (1 / GROUP))
    for rows, columns in ((_PIXELS, 0), (2 * _PIXELS, 0), (2 * _PIXELS, _PIXELS)):
        for i in range(_PIXELS):
            for j in range(_PIXELS):
                covariance[rows + i, columns + j] = covariance[columns + j, rows + i]


@inline
def _solve_gains(
    phase: int, observed: Array, masks: Floats, variance: np.float32, scratch: _Scratch
) -> None:
    """Solve (observed covariance + noise) gains = covariance of observed with all, by L D L^T."""
    covariance, multipliers = scratch.covariance, scratch.multipliers
    system, pitch = scratch.systems[phase], 4 * _PIXELS
    noise = variance
    for i in range(_PIXELS):
        value = np.uint64(observed[phase, i] * _PIXELS + i)
        noise += np.float32(RIDGE) * covariance[value, value]
    for i in range(_PIXELS):
        source = (observed[phase, i] * _PIXELS + i) * _VALUES
        seen = full(0.0, 1, _PIXELS)
        for color in range(3):
            part = load(covariance, source + color * _PIXELS, 0, 1, _PIXELS)
            store(system, i * pitch + (1 + color) * _PIXELS, 0, part)
            seen = multiply_add(
                part, load(masks, (phase * 3 + color) * _PIXELS, 0, 1, _PIXELS), seen
            )
        store(system, i * pitch, 0, seen)

    for i in range(_PIXELS):
        row = load(system, i * pitch, _PIXELS, 4, _PIXELS)
        for j in range(i):
            row = multiply_add(load(system, j * pitch, _PIXELS, 4, _PIXELS), multipliers[j, i], row)
        store(system, i * pitch, _PIXELS, row)
        # The noise belongs on the diagonal, which nothing reads before this.
        scale = np.float32(1) / (system[i, i] + noise)
        store(multipliers, i * _PIXELS, 0, load(system, i * pitch, 0, 1, _PIXELS) * -scale)
        scratch.residual[i] = scale
    for done in range(_PIXELS):
        i = _PIXELS - 1 - done
        gains = load(system, i * pitch + _PIXELS, _PIXELS, 3, _PIXELS) * scratch.residual[i]
        for later in range(done):
            j = _PIXELS - 1 - later
            solved = load(system, j * pitch + _PIXELS, _PIXELS, 3, _PIXELS)
            gains = multiply_add(solved, multipliers[np.uint64(i), np.uint64(j)], gains)
        store(system, i * pitch + _PIXELS, _PIXELS, gains)


@inline
def _estimate_group(planes: Floats, masks: Floats, scratch: _Scratch, sums: Floats) -> None:
    patches, systems = scratch.patches, scratch.systems
    residual, estimate = scratch.residual, scratch.estimate
    width, plane = planes.shape[2], planes.shape[1] * planes.shape[2]
    for k in range(GROUP):
        corner = scratch.members[k]
        y, x = divmod(np.uint32(corner), np.uint32(width))
        phase = np.int64(y & 1) * 2 + np.int64(x & 1)
        surprise = _patch(planes, 3, corner)
        for color in range(3):
            mask = load(masks, (phase * 3 + color) * _PIXELS, 0, 1, _PIXELS)
            mean = load(patches, GROUP * _VALUES + color * _PIXELS, 0, 1, _PIXELS)
            surprise = surprise - mask * mean
        store(residual, 0, 0, surprise)
        colors = load(patches, GROUP * _VALUES, _PIXELS, 3, _PIXELS)
        for i in range(_PIXELS):
            gains = load(systems, ((phase * _PIXELS + i) * 4 + 1) * _PIXELS, _PIXELS, 3, _PIXELS)
            colors = multiply_add(gains, residual[i], colors)
        store(estimate, 0, _PIXELS, colors)
        for color in range(3):
            start = color * plane + corner
            patch = load(estimate, color * _PIXELS, PATCH, PATCH, PATCH)
            store(sums, start, width, load(sums, start, width, PATCH, PATCH) + patch)
        count = 3 * plane + corner
        store(sums, count, width, load(sums, count, width, PATCH, PATCH) + 1.0)
