"""Test shots: photographs turned into noisy raws whose truth is known."""

import argparse
import os
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from isp.dng.writer import write_dng
from isp.frame import Frame
from isp.readers.pictures import PICTURE_SUFFIXES, read_picture
from isp.simulation.sensor import SimulatedSensor
from isp.writers.atomic import atomic_file
from isp_stages.basics.arrays import Array, Floats

DATA = Path(os.environ.get("ISP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
EXAMPLE = Path(__file__).parents[1] / "examples" / "shot.dng"
LEVELS = {"low": (4e-4, 2e-6), "mid": (2e-3, 2e-5), "high": (8e-3, 2e-4)}
BORDER = 16
_RIM = 6


def image_arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--images", type=Path, default=DATA / "kodak", help="a folder of pictures")
    parser.add_argument("--out", type=Path, default=Path("build/plots"), help="where plots go")
    return parser


def read_images(folder: Path) -> dict[str, Floats]:
    """By name, cut to even sizes."""
    paths = sorted(p for p in folder.glob("*") if p.suffix.lower() in PICTURE_SUFFIXES)
    if not paths:
        raise SystemExit(f"{folder}: holds no pictures; name another folder with --images")
    return {path.stem: even(read_picture(path)) for path in paths}


def even(image: Floats) -> Floats:
    return image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]


def every_fourth(images: dict[str, Floats]) -> dict[str, Floats]:
    """Of the Kodak set, these are the six test shots: 1, 5, 9, 13, 17 and 21."""
    return dict(list(images.items())[::4])


def seeded(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def noisy_shot(name: str, image: Floats, level: str) -> Frame:
    """14-bit RGGB with black 1024 and no NoiseProfile."""
    sensor = SimulatedSensor(*LEVELS[level], declares_noise=False)
    return sensor.expose(sensor.light(image), seeded(name, level))


def large_shot(images: dict[str, Floats], height: int, width: int, level: str = "mid") -> Frame:
    """A patchwork of the images. Their dark rims, and squares in line, would look like faults."""
    side = min(min(image.shape[:2]) for image in images.values()) - 2 * _RIM
    squares = [image[_RIM : _RIM + side, _RIM : _RIM + side] for image in images.values()]
    rows, columns = -(-height // side), -(-width // side)
    strips = []
    for row in range(rows):
        strip = np.hstack([squares[(row * columns + i) % len(squares)] for i in range(columns)])
        strips.append(noisy_shot(f"row {row}", np.roll(strip, 14 * row, 1)[:, :width], level))
    return replace(strips[0], data=np.vstack([strip.data for strip in strips])[:height])


def save_dng(frame: Frame, path: Path) -> Path:
    with atomic_file(path, overwrite=True) as file:
        write_dng(file, frame)
    return path


def score(truth: Array, picture: Array) -> float:
    """PSNR without the border."""
    error = (truth - picture)[BORDER:-BORDER, BORDER:-BORDER]
    return float(-10 * np.log10(np.mean(np.square(error, dtype=np.float64))))
