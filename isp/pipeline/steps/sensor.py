"""From the sensor's counts to what a faultless sensor would have recorded."""

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.stage import Local, Stage
from isp_stages import defects
from isp_stages.basics.arrays import Array, Floats
from isp_stages.runtime.tiles import Region, trim


def normalise(frame: Frame) -> Stage:
    def apply(counts: Array, seen: Region) -> Floats:
        values = frame.normalise(counts, seen)
        if frame.is_bayer:
            return values
        return np.ascontiguousarray(np.atleast_3d(values).transpose(2, 0, 1))

    return Local("normalise", apply)


def repairs(frame: Frame, plan: Plan) -> list[Stage | None]:
    return [repair_defects(frame, plan)]


def flat_field(frame: Frame, plan: Plan) -> list[Stage | None]:
    return []


def repair_defects(frame: Frame, plan: Plan) -> Stage | None:
    listed, detect = plan.listed_defects, plan.profile.defects.detect
    # Demosaicing has already spread any defect of an RGB frame.
    if frame.pattern == "RGB" or not (detect or len(listed)):
        return None

    def apply(values: Floats, seen: Region) -> Floats:
        plane, pixels = values.reshape(values.shape[-2:]), frame.pixels(seen)
        if len(listed):
            defects.repair_listed(plane, *_within(listed, *pixels), 2 if frame.is_bayer else 1)
        if detect:
            plane = defects.repair_detected(plane, plan.noise.model, frame.pattern_at(seen), pixels)
        else:
            plane = trim(plane, defects.MARGIN)
        return plane if frame.is_bayer else plane[None]

    return Local("defects", apply, defects.MARGIN)


def _within(listed: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Where the `listed` (x, y) lie in a tile that shows these rows and columns."""
    x, y = listed.T
    near = np.isin(y, rows) & np.isin(x, columns)
    marks = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), bool)
    marks[y[near] - rows.min(), x[near] - columns.min()] = True
    y, x = np.nonzero(marks[np.ix_(rows - rows.min(), columns - columns.min())])
    return y, x
