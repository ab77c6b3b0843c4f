"""What is wrong with the sensor behind one frame."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Faults:
    def to_json(self) -> dict[str, Any]:
        """A key for each kind of fault that was found."""
        return {}

    def describe(self) -> str:
        """What was found, as a list in words; empty if nothing was."""
        return ""
