"""Saves what every stage produced, for `--dump-stages`."""

import tempfile
from pathlib import Path

import numpy as np

from isp.errors import OutputError
from isp.writers.atomic import atomic_file
from isp.writers.pictures import PictureInfo, write_picture
from isp_stages.basics.arrays import Array, Floats
from isp_stages.runtime.tiles import Region
from isp_stages.tone import linear_to_srgb

_ENCODED = ("gamma", "sharpen")


class StageDumps:
    """Gathers tiles on disk. Dumps are cropped, but keep the sensor's orientation."""

    def __init__(self, folder: Path, picture: Region, *, overwrite: bool) -> None:
        self._folder, self._picture, self._overwrite = folder, picture, overwrite
        self._stages: dict[str, Array] = {}
        if not overwrite and any(folder.glob("[0-9][0-9]_*.npy")):
            raise OutputError(f"{folder}: already holds stages; pass --overwrite to replace them")

    def record(self, name: str, tile: Region, values: Floats) -> None:
        pixels = values.reshape(-1, tile.height, tile.width).transpose(1, 2, 0)
        if name not in self._stages:
            shape = (self._picture.height, self._picture.width, pixels.shape[2])
            with tempfile.TemporaryFile() as file:
                self._stages[name] = np.memmap(file, np.float32, "w+", shape=shape)
        self._stages[name][tile.relative_to(self._picture).slices] = pixels

    def save(self) -> None:
        """Each stage as exact .npy values, and as a PNG to look at."""
        stabilised, peak = False, 1.0
        for number, (name, pixels) in enumerate(self._stages.items(), 1):
            if name == "vst":
                stabilised, peak = True, max(float(pixels.max()), 1e-6)
            elif name == "inverse_vst":
                stabilised = False
            stem = self._folder / f"{number:02}_{name}"
            with atomic_file(stem.with_suffix(".npy"), overwrite=self._overwrite) as file:
                np.save(file, pixels[..., 0] if pixels.shape[2] == 1 else pixels)
            preview = np.empty((*pixels.shape[:2], 3), np.uint8)
            for row, values in zip(preview, pixels, strict=True):
                shown = np.clip(values / peak if stabilised else values, 0, 1)
                is_linear = not stabilised and name not in _ENCODED
                row[...] = (linear_to_srgb(shown) if is_linear else shown) * 255 + 0.5
            with atomic_file(stem.with_suffix(".png"), overwrite=self._overwrite) as file:
                write_picture(file, "png", preview, PictureInfo())
