"""Reads planes between their pixels, for warps and changes of size.

The filter is the Catmull-Rom cubic, widened where the picture shrinks. In linear light its
negative lobes would draw a black ring around every lamp, so each result is held within the range
of the samples under the positive lobe.
"""

import math

import numpy as np

from .basics.arrays import Array, Floats
from .runtime.jit import inline, kernel
from .runtime.tiles import Region

# Positions are given at every GRID-th row and column of the picture, and are linear in between.
GRID = 8


def grid_nodes(region: Region) -> tuple[Array, Array]:
    """The rows (N x 1) and columns (M) of the nodes around `region`."""
    rows, columns = (
        GRID * np.arange(part.start // GRID, (part.stop - 1) // GRID + 2.0)
        for part in region.slices
    )
    return rows[:, None], columns


def footprint(positions: Array, within: Region, widths: tuple[float, float]) -> Region:
    """All that `resample` reads for these `positions`."""
    spans = []
    for axis, part in enumerate(within.slices):
        ends = np.clip([positions[:, axis].min(), positions[:, axis].max()], part.start, part.stop)
        reach = math.ceil(2 * widths[axis]) + 1
        spans.append((math.floor(ends[0]) - reach, math.floor(ends[1]) + reach + 1))
    (top, bottom), (left, right) = spans
    return Region(top, left, bottom - top, right - left)


def resample(
    planes: Floats,
    seen: Region,
    positions: Array,
    region: Region,
    within: Region,
    widths: tuple[float, float] = (1, 1),
) -> Floats:
    """`region` of a new picture, from C x H x W `planes` that cover `seen`.

    Args:
        positions: 1 or C x 2 x N x M: the row and column that each of `grid_nodes(region)` shows.
        within: Positions outside this are moved to its edge.
        widths: How many times the picture shrinks, down and across; at least 1.
    """
    result = np.empty((len(planes), region.height, region.width), np.float32)
    limits = np.array([[part.start, part.stop - 1] for part in within.slices], float)
    places = np.array([[seen.top, seen.left], [region.top % GRID, region.left % GRID]])
    line = np.empty((2, GRID * positions.shape[3]))
    weights = np.empty((2, 2 * math.ceil(2 * max(widths))), np.float32)
    for c, plane in enumerate(np.ascontiguousarray(planes)):
        nodes = np.ascontiguousarray(positions[c % len(positions)])
        _resample(plane, nodes, places, limits, np.array(widths, float), line, weights, result[c])
    return result


@inline
def _narrow_weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    half, one = np.float32(0.5), np.float32(1)
    outer = half * t * (t - one)
    first, last = outer * (one - t), outer * t
    third = t - last - last + first
    return first, one - first - third - last, third, last


@inline
def _narrow(plane: Floats, y: int, x: int, down: np.float32, across: np.float32) -> np.float32:
    a, b, c, d = _narrow_weights(across)
    x0, x1, x2, x3 = np.uint32(x - 1), np.uint32(x), np.uint32(x + 1), np.uint32(x + 2)
    total = np.float32(0)
    for i, weight in enumerate(_narrow_weights(down)):
        r = np.uint32(y + i - 1)
        total += weight * (
            (a * plane[r, x0] + b * plane[r, x1]) + (c * plane[r, x2] + d * plane[r, x3])
        )
    upper, lower = np.uint32(y), np.uint32(y + 1)
    p, q, s, t = plane[upper, x1], plane[upper, x2], plane[lower, x1], plane[lower, x2]
    return min(max(total, min(min(p, q), min(s, t))), max(max(p, q), max(s, t)))


@inline
def _wide_weights(weights: Floats, fraction: float, width: float) -> int:
    """Fills in the weights from `reach - 1` pixels before the position, and returns `reach`."""
    reach, total = math.ceil(2 * width), 0.0
    for i in range(2 * reach):
        t = min(abs(i - reach + 1 - fraction) / width, 2.0)
        weights[i] = (1.5 * t - 2.5) * t * t + 1 if t < 1 else -0.5 * (t - 1) * (t - 2) * (t - 2)
        total += weights[i]
    for i in range(2 * reach):
        weights[i] /= total
    return reach


@inline
def _wide(plane: Floats, top: int, left: int, height: int, width: int, weights: Floats) -> float:
    total, low, high = np.float32(0), np.float32(np.inf), np.float32(-np.inf)
    for i in range(height):
        row, y = np.float32(0), np.uint32(top + i)
        for j in range(width):
            value, weight = plane[y, np.uint32(left + j)], weights[1, j]
            row += weight * value
            if weight > 0 and weights[0, i] > 0:
                low, high = min(low, value), max(high, value)
        total += weights[0, i] * row
    return float(min(max(total, low), high))


@kernel
def _resample(
    plane: Floats,
    nodes: Array,
    places: Array,
    limits: Array,
    widths: Array,
    line: Array,
    weights: Floats,
    result: Floats,
) -> None:
    is_narrow = widths[0] == 1 and widths[1] == 1
    for i in range(result.shape[0]):
        n, share = (i + places[1, 0]) // GRID, (i + places[1, 0]) % GRID / GRID
        for axis in range(2):
            upper, lower = nodes[axis, n], nodes[axis, n + 1]
            for m in range(len(upper) - 1):
                start = upper[m] + share * (lower[m] - upper[m])
                slope = (upper[m + 1] + share * (lower[m + 1] - upper[m + 1]) - start) / GRID
                for k in range(GRID):
                    position = min(max(start + k * slope, limits[axis, 0]), limits[axis, 1])
                    line[axis, GRID * m + k] = position - places[0, axis]
        rows, columns = line[0, places[1, 1] :], line[1, places[1, 1] :]
        for j in range(result.shape[1]):
            y, x = int(rows[j]), int(columns[j])
            down, across = rows[j] - y, columns[j] - x
            if is_narrow:
                result[i, j] = _narrow(plane, y, x, np.float32(down), np.float32(across))
            else:
                tall = _wide_weights(weights[0], down, widths[0])
                wide = _wide_weights(weights[1], across, widths[1])
                result[i, j] = _wide(plane, y - tall + 1, x - wide + 1, 2 * tall, 2 * wide, weights)


def bin_planes(planes: Floats, factor: int) -> Floats:
    """The mean of each square of `factor` pixels. The sides must be multiples of it."""
    count, height, width = planes.shape
    rows = planes.reshape(count, height // factor, factor, width).sum(axis=2)
    return sum(rows[..., x::factor] for x in range(factor)) / np.float32(factor**2)
