"""Values between pixels."""

from functools import cache

import numpy as np

from ..basics.arrays import Array, Floats
from ..runtime.jit import kernel
from ..runtime.simd.arithmetic import multiply_add
from ..runtime.simd.block import full, load, store
from ..runtime.tiles import Region

REACH = 4
_TAPS = 2 * REACH
_PHASES = 256
# For each pixel: the values before and after it, and how far it lies towards the second.
_Places = tuple[Array, Array, Floats]


@cache
def _table(band: float) -> Floats:
    distance = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(band * distance) * np.sinc(distance / REACH)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def sample(plane: Floats, rows: Array, columns: Array, band: float = 1.0) -> Floats:
    """Lanczos interpolation of `plane`, which keeps this share of its `band` of frequencies. Places
    within `REACH` of its edge are moved inwards."""
    if min(plane.shape) <= _TAPS:
        raise ValueError(f"a plane of {plane.shape} is too small to interpolate")
    result = np.empty(rows.shape, np.float32)
    places = (np.ascontiguousarray(part, np.float32).ravel() for part in (rows, columns))
    scratch = np.empty(_TAPS, np.float32)
    _sample(np.ascontiguousarray(plane), *places, _table(band), scratch, result.ravel())
    return result


@kernel
def _sample(
    plane: Floats, rows: Floats, columns: Floats, table: Floats, parts: Floats, result: Floats
) -> None:
    height, width = plane.shape
    low, phases, half = np.float32(REACH - 1), np.float32(_PHASES), np.float32(0.5)
    bottom, right = np.float32(height - REACH - 1), np.float32(width - REACH - 1)
    for i in range(len(result)):
        y = min(rows[i], bottom) if rows[i] > low else low
        x = min(columns[i], right) if columns[i] > low else low
        top, left = int(y), int(x)
        down = np.uint32((y - np.float32(top)) * phases + half)
        across = int((x - np.float32(left)) * phases + half)
        start = (top - REACH + 1) * width + left - REACH + 1
        total = full(0, 1, _TAPS)
        for k in range(_TAPS):
            total = multiply_add(load(plane, start + k * width, 0, 1, _TAPS), table[down, k], total)
        store(parts, 0, 0, total * load(table, across * _TAPS, 0, 1, _TAPS))
        result[i] = ((parts[0] + parts[4]) + (parts[2] + parts[6])) + (
            (parts[1] + parts[5]) + (parts[3] + parts[7])
        )


def enlarge(grid: Array, cell: int, region: Region) -> Floats:
    """`region` of the picture that runs straight between the values of a (C x) h x w `grid`, each
    of which lies in the middle of `cell` x `cell` pixels. It is level beyond the outermost."""

    def neighbours(start: int, count: int, size: int) -> _Places:
        places = ((np.arange(start, start + count) + 0.5) / cell - 0.5).clip(0, size - 1)
        before = places.astype(np.intp)
        return before, np.minimum(before + 1, size - 1), (places - before).astype(np.float32)

    planes = np.ascontiguousarray(grid, np.float32).reshape(-1, *grid.shape[-2:])
    rows = neighbours(region.top, region.height, grid.shape[-2])
    columns = neighbours(region.left, region.width, grid.shape[-1])
    result = np.empty((len(planes), region.height, region.width), np.float32)
    for plane, large in zip(planes, result, strict=True):
        _enlarge(plane, rows, columns, np.empty((2, region.width), np.float32), large)
    return result.reshape(*grid.shape[:-2], region.height, region.width)


@kernel
def _enlarge(grid: Floats, rows: _Places, columns: _Places, lines: Floats, result: Floats) -> None:
    (above, below, down), (left, right, across) = rows, columns
    upper, lower = lines[0], lines[1]
    for y in range(len(result)):
        if y == 0 or above[y] != above[y - 1]:
            first, second = grid[above[y]], grid[below[y]]
            for x in range(len(upper)):
                upper[x] = first[left[x]] + across[x] * (first[right[x]] - first[left[x]])
                lower[x] = second[left[x]] + across[x] * (second[right[x]] - second[left[x]])
        row, share = result[y], down[y]
        for x in range(len(row)):
            row[x] = upper[x] + share * (lower[x] - upper[x])
