"""Tells a shaken or unfocused frame from a sharp one of the same scene."""

import numpy as np

from ..basics.arrays import Array, Floats
from ..noise.model import NoiseModel
from .cells import block_sums
from .pyramid import evened

_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BLOCK = 12
_COARSE = 2


def relative_sharpness(ours: list[Floats], theirs: list[Floats], noise: NoiseModel) -> float:
    """Our fine detail over theirs, in the direction in which we have least. Both are pyramids, and
    their coarse detail allows for what else differs. It is 1 where noise hides the answer."""
    if len(ours) <= _COARSE:
        return 1.0
    (own, floor), (other, other_floor), (own_coarse, _), (other_coarse, _) = (
        _detail(evened(levels[level], noise, level))
        for level in (0, _COARSE)
        for levels in (ours, theirs)
    )
    doubt = np.maximum(floor, other_floor)
    content = np.clip((own_coarse.sum() + 1) / (other_coarse.sum() + 1), 0.8, 1.25)
    return float(np.min((own + doubt) / (other * content + doubt)))


def _detail(grey: Floats) -> tuple[Array, Array]:
    """By direction: the curvature of the most detailed blocks beyond that of noise, and noise's."""
    (height, width), energies = grey.shape, []
    for down, right in _DIRECTIONS:
        before, middle, after = (
            grey[1 + k * down : height - 1 + k * down : 2, 1 + k * right : width - 1 + k * right]
            for k in (-1, 0, 1)
        )
        bends = np.square(before + after - 2 * middle)[None]
        blocks = block_sums(bends, max(2 * len(middle) // _BLOCK, 1), max(width // _BLOCK, 1))
        energies.append(np.sort(blocks.ravel()) * blocks.size / bends.size)
    ordered, count = np.array(energies), len(energies[0])
    floor = ordered[:, count // 4] + 1e-6
    return np.maximum(ordered[:, -(count // 10 + 1) :].mean(axis=1) - 1.5 * floor, 0), floor
