"""Reads the frames of a calibration, so that a bad file costs only itself."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from isp.errors import InputError
from isp.frame import Frame
from isp.profile.schema import Profile
from isp.progress import Progress
from isp.readers.folders import expand_folders
from isp.readers.isolated import load_safely
from isp.readers.levels import with_sensor
from isp.readers.sequences import Part
from isp.series import Source, Sources, source_name

Listed = Sequence[Path | Part | Frame]


def with_subfolders(sources: Sources | None) -> list[Source] | None:
    """`sources` with each folder replaced by the raw files in and below it."""
    if sources is None:
        return None
    listed: list[Source] = []
    for source in [sources] if isinstance(sources, str | os.PathLike | Part | Frame) else sources:
        if isinstance(source, Part | Frame):
            listed.append(source)
        else:
            listed += expand_folders([source], recursive=True)
    return listed


def files_of(sources: Listed) -> list[Path]:
    paths = (source if isinstance(source, Path) else source.path for source in sources)
    return [path for path in dict.fromkeys(paths) if path]


def read_frames(
    sources: Listed, profile: Profile, failures: list[str], progress: Progress
) -> Iterator[tuple[str, Frame]]:
    """(name, frame) of the readable ones; the rest are added to `failures`. Raises if none is."""
    found = False
    for index, source in enumerate(sources):
        progress(index, len(sources))
        try:
            frame = _read(source, profile)
        except InputError as error:
            failures.append(str(error))
        else:
            found = True
            yield source_name(source, index), frame
    if not found:
        raise InputError(failures[-len(sources)])


def _read(source: Path | Part | Frame, profile: Profile) -> Frame:
    if not isinstance(source, Frame):
        return load_safely(source, profile)
    # Like a file, so that a black level that was just measured counts.
    return source if source.history else with_sensor(source, profile.sensor)
