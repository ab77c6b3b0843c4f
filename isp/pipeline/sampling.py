"""Small samples of a frame, so that estimates cost the same at any size."""

import math

import numpy as np

from isp.frame import Frame
from isp_stages.basics.arrays import Array
from isp_stages.basics.bayer import site_colors
from isp_stages.noise.fit import BLOCK


def sample_blocks(frame: Frame, count: int, *, pitch: int = 1) -> Array:
    """At most about `count` normalised blocks (N x 8 x 8, x 3 for RGB) spread over the picture.

    Each starts on the first site of the pattern, and takes every `pitch`-th pixel.
    """
    picture, reach = frame.picture, (BLOCK - 1) * pitch + 1
    step = max(4, 2 * math.ceil(math.sqrt(picture.height * picture.width / count) / 2))
    rows, columns = (
        np.arange(start + start % 2, start + size - reach + 1, step)[:, None]
        + pitch * np.arange(BLOCK)
        for start, size in ((picture.top, picture.height), (picture.left, picture.width))
    )
    blocks = frame.data[rows[:, None, :, None], columns[None, :, None, :]]
    blocks = blocks.reshape(-1, *blocks.shape[2:]).astype(np.float32)
    black = np.array(frame.black_level, np.float32)
    if frame.pattern != "RGB":
        black = black.reshape(2, 2)[np.ix_(*[pitch * np.arange(BLOCK) % 2] * 2)]
    return (blocks - black) / np.float32(frame.span)


def sample_colors(frame: Frame, count: int = 6000) -> Array:
    """N x C local mean colours; C is 1 for a monochrome frame."""
    blocks = sample_blocks(frame, count)
    if not len(blocks):
        blocks = frame.normalised()[None, :2, :2]
    if frame.pattern == "RGB":
        return blocks.mean(axis=(1, 2))
    if frame.pattern == "MONO":
        return blocks.mean(axis=(1, 2))[:, None]
    colors = np.tile(site_colors(frame.pattern), (blocks.shape[1] // 2,) * 2)
    return np.stack([blocks[:, colors == color].mean(axis=1) for color in range(3)], axis=1)
