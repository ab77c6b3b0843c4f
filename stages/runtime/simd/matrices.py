"""Products of small square matrices, for transforms of patches."""

from typing import Any

from ...basics.arrays import Floats
from ..jit import inline
from .arithmetic import multiply_add
from .block import full, load, repeat, store


def block_transform(size: int) -> Any:
    """A kernel helper for `size` x `size` patches."""

    @inline
    def product(left: Floats, right: Floats, start: int, stride: int) -> Any:
        total = full(0.0, size, size)
        for k in range(size):
            row = load(right, start + k * stride, 0, size, size)
            total = multiply_add(repeat(left, k, size, size, size), row, total)
        return total

    @inline
    def transform(
        source: Floats, start: int, stride: int, matrix: Floats, transposed: Floats, scratch: Floats
    ) -> Any:
        """`matrix @ patch @ transposed` as a block, for the patch at flat index `start`."""
        store(scratch, 0, size, product(matrix, source, start, stride))
        return product(scratch, transposed, 0, size)

    return transform
