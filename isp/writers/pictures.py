"""PNG, JPEG and 16-bit TIFF, tagged with their colour space and the camera's EXIF."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, TiffTags

from isp.dng.tags import RGB, Tag
from isp.frame import Metadata
from isp.writers.directory import Entries, camera_entries, pack_directory, shorts, write_image
from isp_stages.basics.arrays import Array

PIXEL_TYPES = {"png": np.uint8, "jpg": np.uint8, "tif": np.uint16}
MAX_JPEG_SIDE = 65500
_PNG_CHUNK_BYTES = 1 << 20
_PNG_FILTER_UP = 2


@dataclass(frozen=True)
class PictureInfo:
    metadata: Metadata = field(default_factory=Metadata)
    gamma: str | float = "srgb"
    quality: int = 95
    unique_id: str | None = None


def write_picture(file: BinaryIO, kind: str, pixels: Array, info: PictureInfo) -> None:
    """Encode H x W x 3 `pixels` of the type that `PIXEL_TYPES` gives for `kind`."""
    entries = camera_entries(info.metadata, info.unique_id, srgb=info.gamma == "srgb")
    if kind == "png":
        _write_png(file, pixels, entries, info.gamma)
    elif kind == "tif":
        icc = TiffTags.UNDEFINED, _icc_profile(info.gamma)
        write_image(file, pixels, entries | {Tag.PHOTOMETRIC: shorts(RGB), Tag.ICC_PROFILE: icc})
    else:
        exif, icc_profile = b"Exif\0\0" + pack_directory(entries), _icc_profile(info.gamma)
        Image.fromarray(pixels).save(
            file, "JPEG", quality=info.quality, subsampling=0, exif=exif, icc_profile=icc_profile
        )


def _icc_profile(gamma: str | float) -> bytes:
    if gamma == "srgb":
        profile = imagecodecs.cms_profile("srgb")
    else:
        profile = imagecodecs.cms_profile(
            "rgb",
            whitepoint=[0.3127, 0.3290, 1],
            primaries=[0.64, 0.33, 1, 0.30, 0.60, 1, 0.15, 0.06, 1],
            gamma=1.0 if gamma == "linear" else float(gamma),
        )
    # A fixed date of creation, so that the same picture is the same bytes.
    return profile[:24] + struct.pack(">6H", 2026, 1, 1, 0, 0, 0) + profile[36:]


def _write_png(file: BinaryIO, pixels: Array, entries: Entries, gamma: str | float) -> None:
    """One row filter and libdeflate: several times faster than Pillow (`benchmarks.scaling`)."""

    def chunk(name: bytes, content: bytes) -> None:
        checksum = zlib.crc32(content, zlib.crc32(name))
        file.write(struct.pack(">I", len(content)) + name + content + struct.pack(">I", checksum))

    height, width, _ = pixels.shape
    rows = pixels.reshape(height, -1)
    content = bytearray(height * (1 + 3 * width))
    filtered = np.frombuffer(content, np.uint8).reshape(height, -1)
    filtered[:, 0], filtered[0, 1:] = _PNG_FILTER_UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    compressed = imagecodecs.deflate_encode(content, level=1)

    file.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0))
    if gamma == "srgb":
        chunk(b"sRGB", b"\0")
    else:
        chunk(b"iCCP", b"sRGB primaries\0\0" + zlib.compress(_icc_profile(gamma)))
    chunk(b"eXIf", pack_directory(entries))
    for start in range(0, len(compressed), _PNG_CHUNK_BYTES):
        chunk(b"IDAT", bytes(compressed[start : start + _PNG_CHUNK_BYTES]))
    chunk(b"IEND", b"")
