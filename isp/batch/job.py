"""One file to develop, and what became of it. Light to import, and small to send."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from isp.profile.schema import Profile

FORMATS = {
    ".png": "png",
    ".jpg": "jpg",
    ".jpeg": "jpg",
    ".tif": "tif",
    ".tiff": "tif",
    ".dng": "dng",
}


@dataclass(frozen=True)
class Job:
    """With `resume`, an output already made from this input and these settings is left alone.
    With `plan_only`, settings are resolved but nothing is written.
    `folder` is what relative paths start from in another process."""

    input: Path
    output: Path
    profile: Profile
    overwrite: bool = False
    resume: bool = False
    dump_folder: Path | None = None
    plan_only: bool = False
    folder: Path = field(default_factory=Path.cwd)

    def failed(self, error: str) -> "Record":
        return Record(str(self.input), str(self.output), "failed", error)


@dataclass(frozen=True)
class Record:
    input: str
    output: str
    status: Literal["done", "skipped", "failed"]
    error: str | None = None
    warnings: tuple[str, ...] = ()
    noise: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    timings: dict[str, float] = field(default_factory=dict)
