"""The noise of a sensor, in the units of DNG's NoiseProfile."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.arrays import Triple, triple


@dataclass(frozen=True)
class NoiseModel:
    """`variance = shot * x + read` for R, G and B; x is black-subtracted and scaled to 0..1.

    A monochrome sensor has three equal entries.
    """

    shot: Triple
    read: Triple

    @classmethod
    def of(cls, shot: Any, read: Any) -> "NoiseModel":
        """From one number, or three, for each term."""
        return cls(triple(shot), triple(read))

    def variance(self, level: Any, color: int = 1) -> Any:
        """The variance at `level` (a number or an array) in one colour."""
        return self.shot[color] * np.maximum(level, 0) + self.read[color]

    def amplified(self, gain: float) -> "NoiseModel":
        """The model of the same data multiplied by `gain`."""
        return NoiseModel.of(np.multiply(self.shot, gain), np.multiply(self.read, gain**2))

    def scaled(self, factor: float) -> "NoiseModel":
        """The model with every variance multiplied by `factor`."""
        return NoiseModel.of(np.multiply(self.shot, factor), np.multiply(self.read, factor))
