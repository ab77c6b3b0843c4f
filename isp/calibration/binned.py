"""A frame as a smaller picture in linear camera colours, to measure on."""

import math
from dataclasses import dataclass

import numpy as np

from isp.frame import Frame
from isp.pipeline.chain import before, build_chain
from isp.pipeline.plan import Plan, make_plan
from isp.pipeline.stage import run
from isp.profile.loader import load_profile
from isp.profile.schema import Profile
from isp_stages.basics.arrays import Array, Floats
from isp_stages.runtime.threads import thread_map
from isp_stages.runtime.tiles import Region

_TILE = 480
# Sensors bend just before they clip.
_CLIPPED = 0.95
# Means need no denoising, and a linear demosaic keeps them.
_PLAIN = {"denoise.method": "none", "demosaic.method": "malvar"}


@dataclass(frozen=True, eq=False)
class Binned:
    """Means of `factor` x `factor` pixels of the frame's picture, in the sensor's orientation.

    `planes` are C x H x W with shading corrected; `clipped` is the share of clipped samples.
    """

    planes: Floats
    clipped: Floats
    factor: int
    plan: Plan


def binned_picture(frame: Frame, profile: Profile, longest: int) -> Binned:
    """At most about `longest` pixels a side."""
    plan, picture = make_plan(frame, load_profile(profile, _PLAIN)), frame.picture
    stages = before("white_balance", build_chain(frame, plan))
    factor = min(math.ceil(max(picture[2:]) / longest), *picture[2:])
    shape = picture.height // factor, picture.width // factor
    planes = np.empty((1 if frame.pattern == "MONO" else 3, *shape), np.float32)
    clipped = np.empty(shape, np.float32)

    def fill(cells: Region) -> None:
        top, left, height, width = (factor * side for side in cells)
        tile, (rows, columns) = (
            Region(picture.top + top, picture.left + left, height, width),
            cells.slices,
        )
        planes[:, rows, columns] = binned(run(stages, frame.data, tile), factor)
        blown = np.atleast_3d(frame.normalised(tile)).max(axis=2) > _CLIPPED
        clipped[rows, columns] = binned(blown, factor)

    thread_map(fill, Region(0, 0, *shape).tiles(*[max(_TILE // factor, 1)] * 2))
    return Binned(planes, clipped, factor, plan)


def binned(planes: Array, factor: int) -> Floats:
    """Block means of (C x) H x W `planes`; an incomplete last block is dropped."""
    height, width = (side - side % factor for side in planes.shape[-2:])
    rows = sum(planes[..., y:height:factor, :width].astype(np.float32) for y in range(factor))
    return np.asarray(sum(np.asarray(rows)[..., x::factor] for x in range(factor))) / factor**2
