"""Banding: an offset that read-out adds to each row or column.

Lines two apart have the same colours, so their difference, taken where the scene is smooth,
measures the difference of their offsets. Banding is the same at both ends of a line, touches most
lines, and reaches the finest scales. Nothing seen through a lens is all three.
"""

from dataclasses import dataclass

import numpy as np

from ..basics.arrays import Array, Floats
from .strips import LENGTH, Strips, box_mean, spread

_MIN_LINES = 96
_MIN_RUNS = 4
_TESTED_RUNS = 16
_TESTED_LINES = 1536
_SIGNIFICANT = 5.0
# As multiples of a pixel's noise: unseen, still harmless if mistaken, and beyond any sensor.
_FAINTEST = 0.04
_SLIGHT = 0.3
_STRONGEST = 4.0
# Cycles per line. Nearer to 0, and to 0.5 in a mosaic, the scene outweighs the banding.
_BANDS = np.linspace(0.1, 0.4, 10)
_FREQUENCIES = (0.15, 0.25, 0.35)
_FLATNESS = (0, 0.3, 0.3)
_FLATNESS_IF_SLIGHT = (0, 0.3, 0.1)
_OUTLIER = 4.5


@dataclass(frozen=True, eq=False)
class Banding:
    """The normalised `offsets` of the rows, or of the `columns`."""

    offsets: Floats
    columns: bool

    def undo(self, plane: Floats, rows: Array, columns: Array) -> None:
        offsets = self.offsets[columns] if self.columns else self.offsets[rows, None]
        np.subtract(plane, offsets, out=plane, where=plane < 1)


def find_offsets(strips: Strips) -> Floats | None:
    """The offset of each line, or None without evidence of banding."""
    lines, _, runs = strips.means.shape
    if lines < _MIN_LINES or runs < _MIN_RUNS:
        return None
    first = max(lines - _TESTED_LINES, 0) // 2
    sample = Strips(*(part[first : first + _TESTED_LINES] for part in strips)).thinned(_TESTED_RUNS)
    if _agreement(*(_steps(half)[0] for half in sample.halves())) < _SIGNIFICANT * 0.6:
        return None
    (one, one_variance), (other, other_variance) = map(_steps, strips.halves())
    if _agreement(one, other) < _SIGNIFICANT:
        return None
    powers = _shared_powers(one, other)
    pixel = float(np.median(sample.variance()[::5])) * LENGTH / 2
    strength = np.sqrt(max(powers[1], 0) / pixel)
    # Real banding falls off a little, but strong lines that do so may be the scene's.
    flat = powers > powers.max() * np.array(
        _FLATNESS if strength > _SLIGHT else _FLATNESS_IF_SLIGHT
    )
    if not (flat.all() and _FAINTEST < strength < _STRONGEST):
        return None
    variance = 1 / (1 / one_variance + 1 / other_variance)
    return _offsets((one / one_variance + other / other_variance) * variance, variance, powers)


def _steps(strips: Strips) -> tuple[Array, Array]:
    """How far each line lies below the next but one, and the variance of that."""
    variance = strips.variance()
    changes = strips.means[2:] - strips.means[:-2]
    noise = variance[2:] + variance[:-2]
    steps = changes.mean(axis=(1, 2), keepdims=True)
    for _ in range(3):
        misfit = np.square(changes - steps)
        texture = box_mean(misfit.mean(axis=1, keepdims=True), 2)
        weights = 1 / (np.maximum(noise, texture) + misfit / 8)
        total = weights.sum(axis=(1, 2), keepdims=True)
        steps = (weights * changes).sum(axis=(1, 2), keepdims=True) / total
    return steps.ravel().astype(float), 1 / total.ravel().astype(float)


def _agreement(one: Array, other: Array) -> float:
    """In sigmas, how often the steps of two halves of the lines change the same way."""
    signs = np.sign((one[2:] - one[:-2]) * (other[2:] - other[:-2]))
    # Neighbouring differences share lines, which leaves about 2/3 of them independent.
    return float(signs.sum() / np.sqrt(1.5 * len(signs)))


def _shared_powers(one: Array, other: Array) -> Array:
    """The spectrum at `_FREQUENCIES` of the offsets that the steps of both halves show."""
    one, other = (steps[2:] - steps[:-2] for steps in (one, other))
    usual = (np.abs(one) < _OUTLIER * spread(one)) & (np.abs(other) < _OUTLIER * spread(other))
    cross = np.real(np.fft.rfft(one * usual) * np.fft.rfft(other * usual).conj()) / len(one)
    frequencies = np.fft.rfftfreq(len(one))
    edges = np.searchsorted(frequencies, _BANDS)
    cross /= np.maximum(2 * np.sin(2 * np.pi * frequencies), 1e-3) ** 4
    powers = np.array([part.mean() for part in np.split(cross, edges)[1:-1]])
    return np.median(powers.reshape(len(_FREQUENCIES), -1), axis=1)


def _offsets(steps: Array, variance: Array, powers: Array) -> Floats:
    """A Wiener filter: frequencies that hold more than banding explains stay with the scene."""
    usual, power = float(np.median(variance)), powers.mean()
    # Outliers are edges of the scene, or bad lines.
    expected = 2 * power + variance
    trend = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 8), 17), axis=1)
    steps = np.where(np.square(steps - trend) < _OUTLIER**2 * expected, steps, trend)
    steps *= np.minimum((2 * power + usual) / expected, 1)

    size = len(steps) + 64
    spectrum = np.fft.rfft(steps, size)
    response = np.exp(4j * np.pi * np.fft.rfftfreq(size)) - 1
    power = np.interp(np.fft.rfftfreq(size), _FREQUENCIES, (powers + powers[1]) / 2)
    explained = power * np.abs(response) ** 2 + usual
    seen = box_mean(np.abs(spectrum) ** 2 / len(steps), 4)
    total = np.where(seen > 2 * explained, seen, explained)
    offsets = np.fft.irfft(spectrum * power * response.conj() / total, size)
    return offsets[: len(steps) + 2].astype(np.float32)
