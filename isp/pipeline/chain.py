"""The order of the stages.

A tile is cut out with a margin, mirrored at the edges of the frame, and each stage that looks at
neighbours uses some of it up. No stage needs borders of its own, and tiles leave no seams.
"""

import numpy as np

from isp.frame import Frame
from isp.pipeline.plan import Plan
from isp.pipeline.restorer import Restorer
from isp.pipeline.watch import Step
from stages import color, defects, tone
from stages.arrays import Floats
from stages.bayer import shift_pattern
from stages.shading import correct_shading
from stages.sharpen import sharpen_margin, unsharp_mask
from stages.tiles import Region, mirrored, trim
from stages.vst import InverseVst, stabilise


class Chain:
    """The stages, set up for one frame. Threads may share it."""

    def __init__(self, frame: Frame, plan: Plan) -> None:
        self.frame, self.plan = frame, plan
        self.restorer = Restorer(frame.pattern, plan)
        self.inverse_vst = InverseVst.of(plan.noise.model, self.restorer.removed, frame.floor)

    def camera_colors(self, tile: Region, step: Step) -> Floats:
        """Clean, linear planes in the camera's own colours."""
        region = tile.grown(defects.MARGIN + self.restorer.margin)
        pattern = self.frame.pattern
        if self.frame.is_bayer:
            pattern = shift_pattern(pattern, region.top, region.left)

        values = step("normalise", self._normalise(region))
        values = step("defects", self._repair(values, region, pattern))
        planes = step("vst", stabilise(np.minimum(values, 1), self.plan.noise.model, pattern))
        planes = self.restorer(planes, pattern, step)
        planes = step("inverse_vst", self.inverse_vst(planes))
        return step("lens_shading", self._correct_shading(planes, tile))

    def picture(self, tile: Region, step: Step) -> Floats:
        """Finished planes, 0..1."""
        plan, sharpen = self.plan, self.plan.profile.sharpen
        margin = sharpen_margin(sharpen.amount, sharpen.radius)
        planes = self.camera_colors(tile.grown(margin), step)
        planes = step("white_balance", color.white_balance(planes, plan.gains))
        planes = step("highlights", color.clip_highlights(planes))
        planes = step("color_matrix", color.apply_matrix(planes, plan.matrix))
        planes = step("exposure", tone.expose(planes, plan.exposure))
        planes = step("gamma", tone.encode_gamma(planes, plan.profile.tone.gamma))
        return step(
            "sharpen", unsharp_mask(planes, sharpen.amount, sharpen.radius, sharpen.threshold)
        )

    def _normalise(self, region: Region) -> Floats:
        """H x W for a mosaic, else C x H x W."""
        values = self.frame.normalised(region)
        if self.frame.is_bayer:
            return values
        return np.ascontiguousarray(np.atleast_3d(values).transpose(2, 0, 1))

    def _repair(self, values: Floats, region: Region, pattern: str) -> Floats:
        if pattern == "RGB":
            # Demosaicing has already spread any defect.
            return trim(values, defects.MARGIN)
        plane = values.reshape(values.shape[-2:])
        if len(self.plan.listed_defects):
            rows, columns = self._listed_within(region)
            defects.repair_listed(plane, rows, columns, step=1 if pattern == "MONO" else 2)
        if self.plan.profile.defects.detect:
            plane = defects.repair_detected(
                plane, self.plan.noise.model, pattern, self._pixels(region)
            )
        else:
            plane = trim(plane, defects.MARGIN)
        return plane[None] if pattern == "MONO" else plane

    def _pixels(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the frame that `region` shows."""
        height, width = self.frame.data.shape[:2]
        rows = mirrored(region.top, region.height, height)
        return rows, mirrored(region.left, region.width, width)

    def _listed_within(self, region: Region) -> tuple[np.ndarray, ...]:
        rows, columns = self._pixels(region)
        x, y = self.plan.listed_defects.T
        near = np.isin(y, rows) & np.isin(x, columns)
        listed = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), bool)
        listed[y[near] - rows.min(), x[near] - columns.min()] = True
        return np.nonzero(listed[np.ix_(rows - rows.min(), columns - columns.min())])

    def _correct_shading(self, planes: Floats, tile: Region) -> Floats:
        frame = self.frame
        if not (frame.gain_maps and self.plan.profile.color.lens_shading):
            return planes
        pixels = self._pixels(tile)
        return correct_shading(planes, frame.gain_maps, frame.pattern, frame.data.shape, pixels)
