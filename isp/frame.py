"""One exposure as the sensor recorded it, with what is needed to develop it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stages.arrays import Array, Floats, Triple
from stages.bayer import PATTERNS
from stages.noise.model import NoiseModel


@dataclass(frozen=True)
class Metadata:
    """What the camera said about the shot. None where it said nothing."""

    make: str | None = None
    model: str | None = None
    lens: str | None = None
    iso: float | None = None
    exposure_time: float | None = None
    f_number: float | None = None
    focal_length: float | None = None
    taken: str | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """Sensor data in the sensor's own units and orientation.

    `data` is H x W for a Bayer `pattern` or "MONO", and H x W x 3 for "RGB".
    `black_level` is kept as 4 numbers by 2 x 2 position in reading order (3 by colour for "RGB").
    `crop` is (top, left, height, width) in `data`; `orientation` is EXIF's, 1 to 8.
    """

    data: Array
    pattern: str = "RGGB"
    black_level: Any = 0.0
    white_level: Any = None
    white_balance: Triple | None = field(default=None, kw_only=True)
    calibration: Any = field(default=None, kw_only=True)
    noise: NoiseModel | None = field(default=None, kw_only=True)
    baseline_exposure: float = field(default=0.0, kw_only=True)
    gain_maps: tuple[Any, ...] = field(default=(), kw_only=True)
    crop: tuple[int, int, int, int] | None = field(default=None, kw_only=True)
    orientation: int = field(default=1, kw_only=True)
    metadata: Metadata = field(default=Metadata(), kw_only=True)
    path: Path | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        count = 3 if self.pattern == "RGB" else 4
        black = np.broadcast_to(np.ravel(self.black_level).astype(float), count)
        object.__setattr__(self, "black_level", tuple(black.tolist()))
        if self.white_level is None:
            white = np.iinfo(self.data.dtype).max if self.data.dtype.kind in "ui" else 1
            object.__setattr__(self, "white_level", float(white))

    @property
    def is_bayer(self) -> bool:
        return self.pattern in PATTERNS

    @property
    def name(self) -> str:
        """What messages call this frame."""
        return str(self.path) if self.path else "frame"

    def normalised(self, rows: slice = slice(None), columns: slice = slice(None)) -> Floats:
        """A new array of part of `data`, with black at 0 and white at 1. Nothing is clipped."""
        values = self.data[rows, columns].astype(np.float32, order="C")
        black = np.array(self.black_level, np.float32)
        if self.pattern != "RGB":
            y = np.arange(self.data.shape[0])[rows] % 2
            x = np.arange(self.data.shape[1])[columns] % 2
            black = black.reshape(2, 2)[:, x][y]
        values -= black
        values /= np.float32(self.white_level) - black
        return values
