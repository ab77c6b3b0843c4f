"""Finished pictures of any bit depth."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from isp.dng.tags import Tag
from isp.errors import InputError
from isp.readers.formats import TIFF_SUFFIXES, Container, check_size, container_of
from isp.readers.guard import as_input_errors
from isp.readers.mosaic_files import png_header
from isp.readers.tiff import open_tiff
from isp_stages.basics.arrays import Array, Floats
from isp_stages.orientation import sensor_view, upright_shape

PICTURE_SUFFIXES = TIFF_SUFFIXES | {".png", ".jpg", ".jpeg", ".bmp", ".webp", ".ppm"}


def read_picture(path: Path) -> Floats:
    """Upright H x W x 3, 0..1. Alpha is dropped, and colour profiles are not applied."""
    with as_input_errors(path):
        stored, orientation = _decode(path)
    stored = np.atleast_3d(stored)
    if stored.ndim != 3 or stored.shape[2] > 4 or stored.dtype.kind not in "buf":
        raise InputError(f"{path}: is not one grey or RGB picture; save it as PNG or TIFF")
    if stored.dtype.kind == "f" and not (np.abs(stored) <= 4).all():
        raise InputError(f"{path}: its floats are not on a scale of 0..1; rescale them")
    picture = np.empty((*upright_shape(len(stored), stored.shape[1], orientation), 3), np.float32)
    sensor_view(picture, orientation)[...] = stored[..., : 3 if stored.shape[2] >= 3 else 1]
    if stored.dtype.kind == "u":
        picture /= np.iinfo(stored.dtype).max
    return picture


def _decode(path: Path) -> tuple[Array, int]:
    """Pillow reads most kinds, but would cut 16-bit colour down to 8."""
    container = container_of(path)
    if container is Container.NPY:
        return np.load(path, mmap_mode="r", allow_pickle=False), 1
    if container is Container.PNG:
        check_size(path, *png_header(path)[:2])
        return imagecodecs.png_decode(path.read_bytes()), 1
    if container is Container.TIFF:
        with open_tiff(path) as tiff:
            page = tiff.pages.first
            check_size(path, page.imagelength, page.imagewidth)
            if page.photometric in (1, 2):
                pixels = (
                    np.moveaxis(page.asarray(), 0, -1) if page.axes[0] == "S" else page.asarray()
                )
                if pixels.dtype.kind == "u" and page.bitspersample % 8:
                    pixels = pixels / np.float32(2**page.bitspersample - 1)
                return pixels, _orientation(page.tags.valueof(Tag.ORIENTATION))
    with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        check_size(path, image.height, image.width)
        if image.mode.startswith("I"):
            return np.asarray(image).astype(np.uint16), 1
        return np.asarray(image.convert("RGB")), _orientation(image.getexif().get(Tag.ORIENTATION))


def _orientation(value: object) -> int:
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1
