"""Camera formats, through LibRaw."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from isp.dng.color_tags import usable_gains, usable_matrix
from isp.dng.colorimetry import D65_CODE, ColorCalibration, Illuminant
from isp.errors import InputError
from isp.frame import Frame, Metadata
from isp.readers.embedded_exif import embedded_metadata
from isp.readers.formats import check_size, cut_off
from isp_stages.basics.arrays import Array, Triple
from isp_stages.basics.bayer import PATTERNS
from isp_stages.runtime.tiles import Region

# By LibRaw's `flip`.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_STDERR_LOCK = threading.Lock()


@contextmanager
def _complaints() -> Iterator[list[bytes]]:
    """Collects what LibRaw prints, which is the only sign it gives of corrupt data."""
    lines: list[bytes] = []
    with _STDERR_LOCK, tempfile.TemporaryFile() as capture:
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.flush()
        try:
            original = os.dup(2)
        except OSError:
            # There is no stderr, as under pythonw.
            original = os.open(os.devnull, os.O_WRONLY)
        os.dup2(capture.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(original, 2)
            os.close(original)
            capture.seek(0)
            for line in capture:
                if b"data corrupted at" in line or b"Unexpected end of file" in line:
                    lines.append(line)
                else:
                    with suppress(OSError):
                        os.write(2, line)


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    """The decoded file, or None if LibRaw does not know its format."""
    import rawpy

    with rawpy.RawPy() as raw:
        try:
            with _complaints() as complaints, path.open("rb") as file:
                # From memory, since LibRaw cannot open every file name.
                raw.open_buffer(file)
                check_size(path, raw.sizes.raw_height, raw.sizes.raw_width)
                raw.unpack()
        except rawpy.LibRawFileUnsupportedError:
            yield None
            return
        except (rawpy.LibRawIOError, rawpy.LibRawDataError) as error:
            raise cut_off(path) from error
        if complaints:
            raise cut_off(path)
        yield raw


def decode_with_libraw(path: Path, shape: tuple[int, int]) -> Array | None:
    """The whole stored mosaic, if LibRaw finds one of this shape."""
    with _unpacked(path) as raw:
        return raw.raw_image.copy() if raw and raw.raw_image.shape == shape else None


def read_with_libraw(path: Path, known: Metadata | None = None) -> Frame:
    """`known` is what the file's own tags say, which LibRaw passes on only in part."""
    if path.suffix.lower() == ".dng" and known is None:
        raise InputError(f"{path}: is not a DNG, despite its name; check where it came from")
    with _unpacked(path) as raw:
        if raw is None:
            raise InputError(
                f"{path}: is not a raw format that LibRaw knows; if a camera made it, "
                "convert it with Adobe DNG Converter"
            )
        gains = usable_gains(np.array(raw.camera_whitebalance[:3]))
        frame = _as_recorded(raw, path) or _demosaiced(raw, path, gains)
        if raw.num_colors == 3:
            frame = replace(frame, white_balance=gains, calibration=_calibration(raw))
        if abs(raw.sizes.pixel_aspect - 1) > 0.005 and frame.pattern != "RGB":
            frame = replace(
                frame, notes=("its pixels are not square; the picture is not resampled",)
            )
        return replace(
            frame,
            crop=_crop(raw.sizes, frame.data),
            orientation=_ORIENTATIONS[raw.sizes.flip & 7],
            metadata=_metadata(raw, known or embedded_metadata(path)),
        )


def _as_recorded(raw: Any, path: Path) -> Frame | None:
    """The sensor's own values, if they are a Bayer mosaic or monochrome."""
    layout, sizes = raw.raw_pattern, raw.sizes
    if (
        layout is None
        or len(layout) > 2
        or raw.raw_image_visible.shape != (sizes.height, sizes.width)
    ):
        return None
    rows, columns = sizes.top_margin + np.arange(2), sizes.left_margin + np.arange(2)
    colors = layout[np.ix_(rows % len(layout), columns % len(layout))].ravel()
    if raw.num_colors == 1:
        pattern, black = "MONO", raw.black_level_per_channel[0]
    else:
        pattern = "".join(chr(raw.color_desc[color]) for color in colors)
        black = np.array(raw.black_level_per_channel)[colors]
        if pattern not in PATTERNS:
            return None
    # Some makers record where the sensor really clips, which can be well below the format's limit.
    recorded = min(raw.camera_white_level_per_channel or [0])
    white = recorded if raw.white_level / 2 < recorded < raw.white_level else raw.white_level
    return Frame(raw.raw_image_visible.copy(), pattern, black, white, path=path)


def _demosaiced(raw: Any, path: Path, gains: Triple | None) -> Frame:
    import rawpy

    options = {"gamma": (1, 1), "no_auto_bright": True, "output_bps": 16, "user_flip": 0}
    if raw.num_colors == 3:
        # Balanced channels demosaic better; the balance is taken off again to keep the noise true.
        balance = np.array(gains or (1, 1, 1), np.float32)
        balance /= balance.max()
        data = raw.postprocess(
            output_color=rawpy.ColorSpace.raw,
            user_wb=[*balance.tolist(), float(balance[1])],
            highlight_mode=rawpy.HighlightMode.Ignore,
            adjust_maximum_thr=0,
            **options,
        )
        for row in data:
            row[...] = np.minimum(np.rint(row / balance), 65535)
    else:
        data, gains = (
            raw.postprocess(use_camera_wb=True, adjust_maximum_thr=0, **options),
            (1, 1, 1),
        )
    is_xtrans = raw.raw_pattern is not None and len(raw.raw_pattern) == 6
    kind = "an X-Trans" if is_xtrans else "not a Bayer"
    note = f"{kind} mosaic: demosaiced by LibRaw, then denoised"
    return Frame(data, "RGB", white_balance=gains, path=path, notes=(note,))


def _calibration(raw: Any) -> ColorCalibration | None:
    # Despite its name, `rgb_xyz_matrix` goes from XYZ to the camera.
    if (xyz_to_camera := usable_matrix(raw.rgb_xyz_matrix[:3])) is not None:
        return ColorCalibration((Illuminant(D65_CODE, xyz_to_camera),))
    if (camera_to_srgb := usable_matrix(raw.color_matrix[:, :3])) is not None:
        daylight = usable_gains(np.array(raw.daylight_whitebalance[:3]))
        return ColorCalibration.from_matrix(camera_to_srgb, daylight or (1, 1, 1))
    return None


def _crop(sizes: Any, data: Array) -> Region | None:
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    crop = Region(top, left, sizes.crop_height, sizes.crop_width)
    return (
        crop
        if data.shape[:2] == (sizes.height, sizes.width) and crop.fits(*data.shape[:2])
        else None
    )


def _metadata(raw: Any, known: Metadata) -> Metadata:
    shot = raw.other
    found = Metadata(
        lens=raw.lens.model or None,
        iso=shot.iso_speed or None,
        exposure_time=shot.shutter_speed or None,
        f_number=shot.aperture or None,
        focal_length=shot.focal_length or None,
        taken=f"{shot.timestamp:%Y:%m:%d %H:%M:%S}" if shot.timestamp.year > 1970 else None,
    )
    return replace(found, **{key: value for key, value in asdict(known).items() if value})
