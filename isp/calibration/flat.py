"""Lens and colour shading from shots of an even light, as a small grid of gains."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from isp.calibration.binned import Binned, binned_picture
from isp.errors import InputError
from isp.frame import Frame
from isp.profile.loader import load_profile
from isp.profile.schema import Profile
from isp.series import sensor_difference
from isp_stages.basics.arrays import Array

# Gains along the longer and the shorter side.
_NODES = (17, 13)
_CELLS = 96
_MAX_GAIN = 16.0
_DARKEST = 0.02
_MAX_CLIPPED = 0.005
_MAX_ROUGHNESS = 0.04
_STIFFNESS = 1e-3


@dataclass(frozen=True, eq=False)
class Shading:
    """`gains` are C x rows x columns from edge to edge of the sensor, and none is below 1.
    `roughness` is the root mean square of what they leave uneven."""

    model: Frame
    frames: int
    gains: Array
    roughness: float
    failures: list[str]

    @property
    def color_cast(self) -> float:
        """How far any colour's gain strays from green's."""
        return float(np.abs(self.gains / self.gains[len(self.gains) // 2] - 1).max())

    def values(self) -> dict[str, Any]:
        """The keys of `color`."""
        return {"shading": self.gains.round(3).tolist()}

    def findings(self) -> list[str]:
        _, rows, columns = self.gains.shape
        return [
            f"Flat: {columns} x {rows} gains, from {self.frames} frames",
            f"  They reach {np.log2(self.gains.max()):.2f} stops, shift colour by up to "
            f"{self.color_cast:.1%}, and leave {self.roughness:.1%} uneven.",
        ]


def measure_shading(frames: Iterable[tuple[str, Frame]], profile: Profile) -> Shading:
    """What the file's own gain maps correct is not counted. Unfit frames are left out."""
    profile = load_profile(profile, {"color.shading": None, "color.lens_shading": True})
    model, total, count, failures = None, np.zeros(()), 0, []
    for name, frame in frames:
        picture = binned_picture(frame, profile, _CELLS)
        if fault := (model and sensor_difference(frame, model)) or _fault(picture):
            failures.append(f"{name}: cannot serve as a flat: {fault}")
            continue
        model, total, count, factor = (
            model or frame,
            total + picture.planes,
            count + 1,
            picture.factor,
        )
    if model is None:
        raise InputError(failures[0])

    basis, nodes = _bilinear_basis(model, total.shape[1:], factor)
    grids, left = zip(
        *(_fit(basis, (plane / _centre(plane)).ravel(), nodes) for plane in total), strict=True
    )
    if max(left) > _MAX_ROUGHNESS:
        raise InputError(
            f"{model.name}: is no even field ({max(left):.0%} of detail is left); "
            "shoot a diffuser or a blank wall, out of focus"
        )
    # A gain below 1 would give blown areas a colour.
    gains = np.array(grids).clip(1 / _MAX_GAIN, _MAX_GAIN)
    return Shading(model, count, np.minimum(gains / gains.min(), _MAX_GAIN), max(left), failures)


def _fault(picture: Binned) -> str | None:
    if min(picture.clipped.shape) < _NODES[1]:
        return "it is too small or too narrow for a grid"
    if (clipped := picture.clipped.mean()) > _MAX_CLIPPED:
        return f"{clipped:.0%} of it is clipped; expose to mid-grey"
    if min(map(_centre, picture.planes)) < _DARKEST:
        return "it is too dark; expose a white light to mid-grey"
    return None


def _centre(plane: Array) -> float:
    rows, columns = (slice(size * 9 // 20, size - size * 9 // 20) for size in plane.shape)
    return float(np.median(plane[rows, columns]))


def _bilinear_basis(
    frame: Frame, cells: tuple[int, ...], factor: int
) -> tuple[Array, tuple[int, int]]:
    """Each node's share in each cell, and the shape of the grid."""
    shape = frame.data.shape[:2]
    nodes = _NODES if shape[0] > shape[1] else _NODES[::-1]
    shares = []
    for start, count, size, knots in zip(frame.picture[:2], cells, shape, nodes, strict=True):
        position = (start + (np.arange(count) + 0.5) * factor) / size * (knots - 1)
        shares.append(np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0))
    return np.kron(*shares), nodes


def _fit(basis: Array, response: Array, nodes: tuple[int, int]) -> tuple[Array, float]:
    """The grid that makes `response` 1, and the root mean square of what it leaves."""
    # A little stiffness carries the grid on to nodes that no lit cell touches.
    down, across = (np.eye(count) for count in nodes)
    bends = np.r_[
        np.kron(np.diff(down, 2, axis=0), across), np.kron(down, np.diff(across, 2, axis=0))
    ]
    lit = response > 1 / _MAX_GAIN
    terms, weights = basis[lit] * response[lit, None], np.ones(lit.sum())
    for _ in range(3):
        weighted = terms.T * weights
        grid = np.linalg.lstsq(weighted @ terms + _STIFFNESS * bends.T @ bends, weighted.sum(1))[0]
        left = terms @ grid - 1
        # Dust is not shading.
        weights = 1 / (1 + (left / (4 * np.median(np.abs(left)) + 0.005)) ** 2)
    return grid.reshape(nodes), float(np.sqrt(np.mean(left**2)))
