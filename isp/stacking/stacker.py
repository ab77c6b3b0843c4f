"""Ground truth from many frames of a still scene, in memory that does not grow with them."""

from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.frame import Frame
from isp.profile.loader import ProfileLike, load_profile
from isp.progress import Progress, no_progress
from isp.readers.loading import load
from isp.series import Sources, list_sources, pixel_digest, source_name
from isp.stacking.average import Average
from isp.stacking.reference import Aligned, Options, Reference
from isp.stacking.report import FrameReport, Stack
from isp.stacking.survey import difference, survey_stack
from isp_stages.basics.arrays import Array
from isp_stages.runtime.threads import stream_map, thread_count
from isp_stages.temporal.rejection import changed_cells

_MAX_READERS = 3
_MAX_FLICKER = 1.5
_MAX_CHANGED = 0.5
_NOTABLE_CHANGE = 0.002


def stack(
    paths: Sources,
    profile: ProfileLike = None,
    *,
    flicker: bool = True,
    reject: bool = True,
    align: bool = True,
    unclip: bool = True,
    progress: Progress = no_progress,
) -> Stack:
    """Average Bayer or monochrome frames. With all four switches off, this is the plain mean.

    Args:
        paths: Files, folders or `Frame`s.
        profile: Its `sensor` and `noise` sections apply.
        flicker: Allow for changes in the brightness of the light.
        reject: Leave out passing objects, outlying pixels and outlying frames.
        align: Move drifting frames onto the first frame's grid.
        unclip: Correct the bias that clipping at zero or at white leaves in a mean.
        progress: Called with (frames done, frames in all).

    Returns:
        A `Frame`, whose `frames` report on each input. Unreadable, duplicate and mismatched frames
        are left out and named in `notes`.
    """
    resolved, options = load_profile(profile), Options(flicker, reject, align, unclip)
    sources = list_sources(paths)

    def read(index: int) -> Frame:
        source = sources[index]
        return source if isinstance(source, Frame) else load(source, resolved)

    survey = survey_stack(len(sources), read, resolved.noise)
    first = survey.first
    reference = Reference(first, survey.noise, options)
    reference.learn([partial(read, index) for index in survey.samples])

    def examine(index: int) -> tuple[FrameReport, Aligned | None, Array | None]:
        name = source_name(sources[index], index)
        try:
            frame = read(index)
        except InputError as error:
            return FrameReport(name, "unreadable", str(error).removeprefix(f"{name}: ")), None, None
        if reason := difference(frame, first):
            return FrameReport(name, "mismatch", reason), None, None
        aligned = reference.aligned(frame, is_first=index == survey.samples[0])
        shift = round(aligned.shift[0], 3), round(aligned.shift[1], 3)
        gain = aligned.gain if flicker else 1.0
        report = FrameReport(name, "used", None, pixel_digest(frame), round(gain, 6), shift)
        if reference.scene is None or aligned.cells is None:
            return report, aligned, None
        changed = changed_cells(aligned.cells, gain, reference.scene)
        return _judged(report, changed), aligned, changed

    average, reports = Average(first, reference.scene), []
    seen: dict[str | None, str] = {}
    for report, aligned, changed in stream_map(
        examine, range(len(sources)), min(thread_count(), _MAX_READERS)
    ):
        if report.digest in seen:
            report = FrameReport(report.file, "duplicate", f"it is a copy of {seen[report.digest]}")
        elif report.digest:
            seen[report.digest] = report.file
        if report.status == "used" and aligned:
            report = replace(report, rejected=round(average.add(aligned, report.gain, changed), 6))
        reports.append(report)
        progress(len(reports), len(sources))

    used = [report for report in reports if report.status == "used"]
    if not used:
        raise InputError(
            f"{first.name} and the other frames show different scenes, so none was averaged; "
            "use frames of a still scene, or pass --no-reject"
        )
    brightness = float(np.median([report.gain for report in used]))
    data, depth, disputed = average.finish(survey.noise, options, brightness)
    names = [{"file": Path(report.file).name, "digest": report.digest} for report in used]
    changes: dict[str, Any] = {
        "data": data,
        "noise": survey.noise.scaled(1 / depth),
        "history": {"kind": "stack", "frames": names, "options": asdict(options)},
        "path": None,
        "notes": (*(f"{first.name}: {note}" for note in first.notes), *_notes(reports, disputed)),
    }
    inherited = {field.name: getattr(first, field.name) for field in fields(Frame)}
    return Stack(**inherited | changes, frames=tuple(reports), frame_noise=survey.noise)


def _judged(report: FrameReport, changed: Array) -> FrameReport:
    if not 1 / _MAX_FLICKER < report.gain < _MAX_FLICKER:
        reason = f"it is {report.gain:.2f} times as bright as the others"
    elif changed.mean() > _MAX_CHANGED:
        reason = f"the scene changed or moved in {changed.mean():.0%} of it"
    else:
        return report
    return replace(report, status="outlier", reason=reason, rejected=1.0)


def _notes(reports: list[FrameReport], disputed: float) -> list[str]:
    notes = []
    for report in reports:
        if report.reason:
            notes.append(f"{report.file}: left out: {report.reason}")
        elif report.rejected > _NOTABLE_CHANGE:
            notes.append(
                f"{report.file}: the scene changed in {report.rejected:.1%} of it; left that out"
            )
    if disputed > _NOTABLE_CHANGE:
        notes.append(f"no frames agree on {disputed:.1%} of the picture; that part is a median")
    if sum(report.status == "used" for report in reports) == 1:
        notes.append("only one frame was used, so the result is as noisy as that frame")
    return notes
