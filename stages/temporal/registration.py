"""Finds how far a frame has moved, from patches spread over the reference.

Correlation finds whole pixels and Lucas-Kanade steps the rest. Patches that do not fit, as under a
passing object, are left out, and the scatter of the others says whether the shift is real.
"""

import numpy as np

from ..basics.arrays import Array, Floats
from ..basics.filters import blur, lanczos_taps
from ..runtime.tiles import Region, cut

LEAST_SHIFT = 0.1
_GRID = 7
_SIGNIFICANCE = 5.0
# Removes the colour pattern, which lies at the highest frequency, and much of the noise.
_SMOOTH = np.array([1, 4, 6, 4, 1], np.float32) / 16
_BORDER = 5


class Registration:
    """`knee` is the level below which read noise outweighs photon noise."""

    def __init__(self, reference: Floats, knee: float) -> None:
        height, width = reference.shape
        self._knee, self._side = (
            np.float32(knee),
            int(np.clip(min(height, width) // 12 * 2, 16, 80)),
        )
        self._patches = self._choose_patches(reference)
        self._template = self._read(reference, 1, np.zeros(2))
        self._slopes = np.array(np.gradient(self._template, axis=(1, 2)))
        taper = np.hanning(self._side // 2 + 2)[1:-1]
        self._taper = np.outer(taper, taper).astype(np.float32)
        self._spectra = np.conj(self._spectrum(self._template))

    def shift(self, plane: Floats, gain: float = 1.0) -> tuple[float, float]:
        """How far (down, right) the scene in `plane` has moved; (0, 0) unless it surely has."""
        shift = np.zeros(2)
        patches = unmoved = self._read(plane, gain, shift)
        if (jump := self._whole_pixels(patches)).any():
            moved = self._read(plane, gain, jump)
            if np.median(self._misfit(moved) / self._misfit(patches)) < 0.9:
                shift, patches = jump, moved
        for _ in range(10):
            step, error = self._step(patches)
            shift = shift + step
            if np.hypot(*step) < 0.02 or np.hypot(*shift) < LEAST_SHIFT / 2:
                break
            patches = self._read(plane, gain, shift)
        distance = np.hypot(*shift)
        sure = np.any(np.abs(shift) > _SIGNIFICANCE * error) and distance >= LEAST_SHIFT
        if not sure or self._misfit(patches).mean() > 1.2 * self._misfit(unmoved).mean():
            return 0.0, 0.0
        return float(shift[0]), float(shift[1])

    def _choose_patches(self, reference: Floats) -> list[Region]:
        """In each part of the frame, the most detailed of a few places."""
        side, tries = self._side, 2
        starts = [
            np.linspace(0, max(size - side, 0), _GRID * tries + 2)[1:-1] for size in reference.shape
        ]
        self._patches = [Region(int(y), int(x), side, side) for y in starts[0] for x in starts[1]]
        slopes = np.gradient(self._read(reference, 1, np.zeros(2)), axis=(1, 2))
        detail = np.square(slopes).sum(axis=(0, 2, 3))
        parts = np.arange(len(detail)).reshape(_GRID, tries, _GRID, tries).swapaxes(1, 2)
        return [self._patches[part[detail[part].argmax()]] for part in parts.reshape(_GRID**2, -1)]

    def _read(self, plane: Floats, gain: float, shift: Array) -> Floats:
        """N x side x side smooth patches of roughly even noise, less their means."""
        whole = np.rint(shift).astype(int)
        regions = (p._replace(top=p.top + whole[0], left=p.left + whole[1]) for p in self._patches)
        # One tall image filters faster than many small ones; the seams fall in the borders.
        tall = np.vstack([cut(plane, region.grown(_BORDER)) for region in regions])
        tall = np.sqrt(np.maximum(tall * np.float32(1 / gain) + self._knee, 0))
        taps = [np.convolve(_SMOOTH, lanczos_taps(part)) for part in shift - whole]
        smooth = np.pad(blur(tall, *taps), ((0, 2 * _BORDER), (0, 0)))
        patches = smooth.reshape(len(self._patches), -1, self._side)[:, : self._side]
        return patches - patches.mean(axis=(1, 2), keepdims=True)

    def _spectrum(self, patches: Floats) -> Array:
        return np.fft.rfft2(patches[:, ::2, ::2] * self._taper)

    def _whole_pixels(self, patches: Floats) -> Array:
        cross = self._spectrum(patches) * self._spectra
        cross /= np.abs(cross).sum(axis=(1, 2), keepdims=True) + 1e-12
        total = cross.sum(axis=0)
        # Half-whitened: broad shading would otherwise hold the peak at zero.
        surface = np.fft.irfft2(total / np.sqrt(np.abs(total) + 1e-12), self._taper.shape)
        peak = np.array(np.unravel_index(surface.argmax(), surface.shape))
        return 2.0 * ((peak + len(surface) // 2) % len(surface) - len(surface) // 2)

    def _misfit(self, patches: Floats) -> Array:
        return np.square(patches - self._template).mean(axis=(1, 2)) + 1e-20

    def _step(self, patches: Floats) -> tuple[Array, Array]:
        """The correction to the shift, and its standard error."""
        misfit = self._misfit(patches)
        weights = 1 / (1 + (misfit / (3 * np.median(misfit))) ** 4)
        inner = np.s_[..., 1:-1:2, 1:-1:2]
        slopes = self._slopes[inner]
        down, right = patches[:, 2::2, 1:-1:2], patches[:, 1:-1:2, 2::2]
        theirs = np.array([down - patches[:, :-2:2, 1:-1:2], right - patches[:, 1:-1:2, :-2:2]]) / 2
        # The product of two frames' slopes holds none of their noise, unlike the square of one's.
        curvatures = np.einsum("anyx,bnyx->nab", slopes, theirs) * weights[:, None, None]
        pulls = (
            np.einsum("anyx,nyx->na", slopes, (self._template - patches)[inner]) * weights[:, None]
        )
        strengths, directions = np.linalg.eigh((curvatures + curvatures.swapaxes(1, 2)).sum(0) / 2)
        # Along a direction with no detail, as along stripes, there is no shift to find.
        seen = strengths > max(
            0.01 * strengths.max(), 0.01 * np.square(slopes).sum() * weights.mean()
        )
        inverse = (directions[:, seen] / strengths[seen]) @ directions[:, seen].T
        step = inverse @ pulls.sum(axis=0)
        scatter = (pulls - curvatures @ step) @ inverse
        error = np.where(seen.any(), np.sqrt(np.square(scatter).sum(axis=0)), np.inf)
        return np.clip(step, -2, 2), np.maximum(error, 1e-3)
