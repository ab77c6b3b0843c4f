"""The inputs of a stack: reading them, and telling which belong."""

import os
from functools import cached_property, partial
from pathlib import Path

from isp.errors import InputError, UsageError
from isp.frame import Frame
from isp.masters import load_masters
from isp.profile.schema import Profile
from isp.readers.isolated import load_safely
from isp.series import Source, Sources, list_sources, pixel_digest, source_name
from isp.stacking.report import FrameReport
from isp.stacking.survey import SAMPLES, Difference
from isp_stages.basics.arrays import Floats
from isp_stages.flat import shading_gains
from isp_stages.temporal.cells import cell_means

# Samples are read several times, so a stack of nothing else is kept, up to this many bytes.
_KEPT = 40 << 20


class Intake:
    """Dark and flat frames that lie among the inputs are not counted as those."""

    def __init__(
        self, paths: Sources, profile: Profile, dark: Sources | None, flat: Sources | None
    ) -> None:
        self._load = partial(load_safely, profile=profile)
        listed = list_sources(paths, profile)
        self.masters = load_masters(dark, flat, profile, read=self._load)
        theirs = {path.resolve() for path in self.masters.files}
        lights = [s for s in listed if not (isinstance(s, Path) and s.resolve() in theirs)]
        self._sources = lights or listed
        self._seen, self._kept = dict[str, str](), dict[int, Frame]()

    def __len__(self) -> int:
        return len(self._sources)

    def name(self, index: int) -> str:
        return source_name(self._sources[index], index)

    def index_of(self, wanted: Source | int) -> int:
        """By the frame itself, its path, its file's name, or its number from 0."""
        names = [self.name(index) for index in range(len(self))]
        if isinstance(wanted, Frame):
            found, text = [i for i, s in enumerate(self._sources) if s is wanted], wanted.name
        else:
            text = str(wanted)
            found = [
                i for i, n in enumerate(names) if os.path.realpath(n) == os.path.realpath(text)
            ]
            found = found or [i for i, name in enumerate(names) if Path(name).name == text]
        if not found and text.isdecimal() and int(text) < len(self):
            found = [int(text)]
        if not found:
            raise UsageError(
                f"{text}: is not among the frames, so it cannot be the reference; "
                f"name one of them, or give its number from 0 to {len(self) - 1}"
            )
        return found[0]

    def recorded(self, index: int) -> Frame:
        source = self._sources[index]
        if isinstance(source, Frame):
            return source
        frame = self._kept.get(index) or self._load(source)
        if len(self) <= SAMPLES and len(self) * frame.data.nbytes < _KEPT:
            self._kept[index] = frame
        return frame

    def corrected(self, index: int) -> Frame:
        """Less the dark, and divided by the flat's fine pattern; its shading is left for last."""
        return self.masters.apply(self.recorded(index))

    def admit(
        self, index: int, first: Frame, difference: Difference
    ) -> tuple[FrameReport, Frame | None]:
        """The corrected frame, unless it is unreadable or foreign. Threads may share this."""
        name = self.name(index)
        try:
            frame = self.recorded(index)
        except InputError as error:
            return FrameReport(name, "unreadable", str(error).removeprefix(f"{name}: ")), None
        if reason := difference(frame, first):
            return FrameReport(name, "mismatch", reason), None
        return FrameReport(name, "used", None, pixel_digest(frame)), self.masters.apply(frame)

    def unless_seen(self, report: FrameReport) -> FrameReport:
        """A report that says so, if an earlier one was of the same pixels."""
        if report.digest in self._seen:
            return FrameReport(
                report.file, "duplicate", f"it is a copy of {self._seen[report.digest]}"
            )
        if report.digest:
            self._seen[report.digest] = report.file
        return report

    def shading(self) -> Floats | None:
        """The gain that the flat asks for at each pixel."""
        flat, shading = self.masters.flat, self.masters.shading
        return shading_gains(shading, flat.values.shape, flat.pattern) if flat and shading else None

    @cached_property
    def shading_cells(self) -> Floats | None:
        return None if (gains := self.shading()) is None else cell_means(gains)
