"""From a series of frames to what they say about the sensor."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isp.calibration.reading import Listed, read_frames
from isp.calibration.scenes import Scene, find_scenes
from isp.calibration.transfer import TooFewLevels, Transfer, fit_transfer
from isp.errors import InputError
from isp.frame import Frame
from isp.profile.schema import Profile
from isp.progress import Progress, no_progress
from isp.series import on_scale_of, pixel_digest, sensor_difference, source_name
from isp_stages.basics.arrays import Array
from isp_stages.noise.model import NoiseModel

BLACK_ASSUMED = "took black to be 0; if it is not, add --dark frames or set sensor.black_level"
_ALL_BLOCKS = 200_000
_MAX_DEFECTS = 20_000
# EMVA 1288 data sets name their dark frames d_*.
_DARK_NAME = re.compile(r"^(d_|(darks?|bias)(?![a-z]))", re.IGNORECASE)


@dataclass
class Calibration:
    """Levels are in sensor units. `transfers` are by ISO, which is None where frames name none."""

    model: Frame
    black: Array
    white: float
    frames: int = 0
    dark_frames: list[str] = field(default_factory=list)
    transfers: dict[int | None, Transfer] = field(default_factory=dict)
    defects: list[tuple[int, int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failures: int = 0

    def noise(self, iso: int | None) -> NoiseModel:
        transfer = self.transfers[iso]
        return NoiseModel(transfer.gain, transfer.read).amplified(
            1 / (self.white - self.black.max())
        )


class _Series:
    """Yields the sound frames, and remembers what was wrong with the rest."""

    def __init__(self, stills: Listed, darks: Listed, profile: Profile, progress: Progress) -> None:
        known = set(darks)
        self._sources = [*(source for source in stills if source not in known), *darks]
        self._profile, self._progress = profile, progress
        self.given_darks = {
            source_name(source, index)
            for index, source in enumerate(self._sources)
            if source in known
        }
        self.model: Frame | None = None
        self.peak, self.failures, self.notes = 0.0, list[str](), list[str]()

    def __iter__(self) -> Iterator[tuple[Frame, str, bool]]:
        seen: dict[str, str] = {}
        for name, frame in read_frames(self._sources, self._profile, self.failures, self._progress):
            dark = name in self.given_darks or _is_named_dark(Path(name))
            self.model = self.model or frame
            self.peak = max(self.peak, float(frame.data.max()))
            if frame.pattern == "RGB":
                raise InputError(f"{name}: is already demosaiced; use Bayer or monochrome frames")
            if reason := sensor_difference(frame, self.model):
                self.failures.append(f"{name}: left out: {reason}")
            elif frame.data.min() == frame.data.max():
                self.notes.append(f"{name}: left out: it is fully clipped")
            elif (digest := pixel_digest(frame)) in seen:
                self.notes.append(f"{name}: left out: it is a copy of {seen[digest]}")
            else:
                seen[digest] = name
                yield on_scale_of(frame, self.model), name, dark


def _is_named_dark(path: Path) -> bool:
    return bool(
        _DARK_NAME.match(path.name) or re.fullmatch("darks?|bias", path.parent.name.lower())
    )


def calibrate(
    paths: Listed, darks: Listed, profile: Profile, progress: Progress = no_progress
) -> Calibration:
    """With `darks` alone, only the black level and defects are measured."""
    series = _Series(paths, darks, profile, progress)
    scenes = list(find_scenes(series, max(500, _ALL_BLOCKS // (len(paths) + len(darks)))))
    model = series.model
    assert model is not None
    result = Calibration(model, np.array(model.black_level), _white(model, series.peak, profile))
    result.failures, result.notes = len(series.failures), [*series.failures, *series.notes]
    result.notes += [f"{model.name}: {note}" for note in model.notes if "took white" not in note]
    result.notes += [
        f"{scene.names[0]}: left out: neither frame beside it shows the same scene"
        for scene in scenes
        if not len(scene.points)
    ]
    scenes = [scene for scene in scenes if len(scene.points)]
    if not scenes:
        raise InputError(
            f"{model.name}: no two consecutive frames show the same scene; "
            + ("give a still stack, or pairs of flat fields" if paths else "give two or more darks")
        )
    result.frames = sum(len(scene.names) for scene in scenes)
    _measure_black(result, scenes, series.given_darks)
    if paths:
        _fit_each_iso(result, scenes)

    defects = sorted(set().union(*(scene.defects for scene in scenes)), key=lambda p: p[::-1])
    if len(defects) > _MAX_DEFECTS:
        result.notes.append(f"{len(defects)} pixels look defective, too many to list; listed none")
    else:
        result.defects = defects
    return result


def _white(model: Frame, peak: float, profile: Profile) -> float:
    """A file that declares no depth may show it by saturating at 2^n - 1."""
    undeclared = model.white_level == 65535 and not (
        profile.sensor.bits or profile.sensor.white_level
    )
    return peak if undeclared and peak in (1023, 4095, 16383) else model.white_level


def _measure_black(result: Calibration, scenes: list[Scene], given: set[str]) -> None:
    brightest = max(scene.points["mean"].mean() for scene in scenes)

    def is_dark(scene: Scene) -> bool:
        if scene.names[0] in given:
            return True
        level, sigma = scene.points["mean"], np.sqrt(scene.points["variance"].mean())
        flat = np.subtract(*np.quantile(level, [0.95, 0.05])) < 3 * sigma
        at_black = abs(level.mean() - result.black.mean()) < sigma
        return bool(flat and (at_black or (scene.marked_dark and level.mean() < brightest)))

    darks = [scene for scene in scenes if is_dark(scene)]
    if not darks:
        if not result.black.any():
            result.notes.append(BLACK_ASSUMED)
        return
    points = np.concatenate([scene.points for scene in darks])
    if result.model.data.dtype.kind == "u" and np.mean(points["low"] < 0.5) > 0.5:
        result.notes.append(
            "the dark frames are clipped at zero, so they cannot show the black level"
        )
        return
    by_site = np.array(
        [points["mean"][points["site"] == site].mean(dtype=float) for site in range(4)]
    )
    result.black = np.full(4, by_site.mean()) if result.model.pattern == "MONO" else by_site
    result.dark_frames = [name for scene in darks for name in scene.names]
    if np.ptp([scene.points["mean"].mean() for scene in darks]) > 0.001 * result.white:
        result.notes.append("the dark frames differ in level; the profile holds their mean")


def _fit_each_iso(result: Calibration, scenes: list[Scene]) -> None:
    def iso_of(scene: Scene) -> int | None:
        return round(scene.iso) if scene.iso else None

    isos, problem = {iso_of(scene) for scene in scenes}, ""
    floor = 0 if result.model.data.dtype.kind == "u" else -np.inf
    for iso in sorted(isos, key=lambda iso: iso or 0):
        own = [scene for scene in scenes if iso_of(scene) == iso]
        points = np.concatenate([scene.points for scene in own])
        try:
            if iso is None and len(isos) > 1:
                raise TooFewLevels("they name no ISO, unlike the others")
            transfer = fit_transfer(points, result.model.pattern, result.black, result.white, floor)
        except TooFewLevels as error:
            problem = f"{own[0].names[0]} and the frames like it cannot be fitted: {error}"
            result.notes.append(problem)
            continue
        result.transfers[iso] = transfer
        if transfer.shaken:
            result.notes.append(
                f"{own[0].names[0]}: the camera seems to move; used smooth areas only"
            )
    if not result.transfers:
        raise InputError(f"{problem}; add pairs of frames at other brightnesses")
