"""A first look at a stack: what kind of frame it holds, and how noisy they are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isp.errors import InputError
from isp.frame import Frame
from isp.pipeline.noise_choice import above_rounding, choose_noise
from isp.profile.schema import Noise
from isp.series import exposure_difference, on_scale_of, pair_noise, pixel_digest, sensor_difference
from isp_stages.noise.model import NoiseModel
from isp_stages.tone import MIDDLE_GREY

_SAMPLES = 9


@dataclass(frozen=True)
class Survey:
    """`samples` are indices of sound frames from all through the stack, `first` first."""

    first: Frame
    samples: list[int]
    noise: NoiseModel


def difference(frame: Frame, model: Frame) -> str | None:
    return sensor_difference(frame, model) or exposure_difference(frame, model)


def survey_stack(count: int, read: Callable[[int], Frame], settings: Noise) -> Survey:
    """The stack is of the kind that most of its frames are, even if it begins with another."""
    errors: list[InputError] = []

    def attempt(index: int) -> Frame | None:
        try:
            return read(index)
        except InputError as error:
            errors.append(error)
            return None

    # By kind: one frame of it, and the index of each distinct frame.
    kinds: list[tuple[Frame, dict[str, int]]] = []
    spread = np.unique(np.linspace(0, count - 1, _SAMPLES).round().astype(int)).tolist()
    for index in [*spread, *(i for i in range(count) if i not in spread)]:
        if index not in spread and any(len(found) >= 3 for _, found in kinds):
            break
        if frame := attempt(index):
            if all(difference(frame, model) for model, _ in kinds):
                kinds.append((frame, {}))
            found = next(found for model, found in kinds if not difference(frame, model))
            found.setdefault(pixel_digest(frame), index)
            # Too many kinds to be one stack; the rarest need not stay in memory.
            kinds = sorted(kinds, key=lambda kind: -len(kind[1]))[:4]
    if not kinds:
        raise errors[0]
    model, found = kinds[0]
    if model.pattern == "RGB":
        raise InputError(f"{model.name}: is already demosaiced; stack Bayer or monochrome frames")

    start, first = next(
        (i, f) for i in range(count) if (f := attempt(i)) and not difference(f, model)
    )
    found.pop(pixel_digest(first), None)
    samples = [start, *sorted(found.values())][:_SAMPLES]
    return Survey(first, samples, _frame_noise(first, samples, read, settings))


def _frame_noise(
    first: Frame, samples: list[int], read: Callable[[int], Frame], settings: Noise
) -> NoiseModel:
    choice = choose_noise(first, settings)
    if choice.source == "profile" or settings.source == "file":
        return choice.model
    # Frames of one brightness differ by noise alone, and by change, which the fit passes over.
    fits, previous = [], first
    for index in samples[1:4]:
        frame = on_scale_of(read(index), first)
        if fit := pair_noise(previous, frame):
            fits.append(fit.model)
        previous = frame
    if not fits:
        return choice.model
    fits.sort(key=lambda model: model.variance(MIDDLE_GREY))
    return above_rounding(fits[(len(fits) - 1) // 2], first)
