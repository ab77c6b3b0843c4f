"""DNG files. LibRaw hides or rounds much of what they say, so the tags are read here."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from isp.dng import opcodes
from isp.dng.color_tags import read_calibration, read_white_balance
from isp.dng.pixels import read_pixels
from isp.dng.tags import CFA, HISTORY_MARK, HISTORY_VERSION, LINEAR_RAW, OPCODE_LISTS, Tag
from isp.errors import InputError
from isp.frame import Frame
from isp.readers.formats import check_size, cut_off
from isp.readers.libraw import read_with_libraw
from isp.readers.tiff import Tags, images
from isp_stages.basics.arrays import Array
from isp_stages.basics.bayer import PATTERNS
from isp_stages.noise.model import NoiseModel
from isp_stages.runtime.tiles import Region

_VC5 = 9


def read_dng(path: Path, tiff: tifffile.TiffFile) -> Frame:
    raws = [page for page in images(tiff) if page.photometric in (CFA, LINEAR_RAW)]
    if not raws:
        raise cut_off(path)
    page = max(raws, key=lambda p: (p.subfiletype == 0, p.imagewidth))
    tags = Tags(page, tiff.pages.first)
    check_size(path, page.imagelength, page.imagewidth)
    if page.compression == _VC5:
        raise InputError(
            f"{path}: its pixels are compressed with GoPro's VC-5, which cannot be decoded here; "
            "convert it to a plain DNG with Adobe DNG Converter or GoPro's gpr_tools"
        )

    pattern = _pattern(page, tags)
    if pattern is None:
        frame = read_with_libraw(path, tags.metadata())
    else:
        data, black, white = read_pixels(path, page, tags)
        frame = Frame(data, pattern, black, white, path=path, metadata=tags.metadata())
        frame = replace(frame, crop=_crop(tags, data), noise=_noise(tags))
    if pattern is not None or len(tags.numbers(Tag.COLOR_MATRIX_1)) == 9:
        calibration = read_calibration(tags)
        gains = read_white_balance(tags, calibration)
        frame = replace(frame, calibration=calibration, white_balance=gains)

    orientation = int(Tags(tiff.pages.first, page).number(Tag.ORIENTATION, 1))
    frame = replace(
        frame,
        orientation=orientation if 1 <= orientation <= 8 else 1,
        baseline_exposure=float(np.nan_to_num(tags.number(Tag.BASELINE_EXPOSURE, 0)).clip(-10, 10)),
        history=_history(path, tags),
        notes=(*frame.notes, *_unapplied(tags)),
    )
    if frame.history and "noise_map" in frame.history:
        from isp.stacking.noise_map import unpack_noise_map

        noise_map = unpack_noise_map(frame.history.pop("noise_map"), frame.data.shape)
        frame = replace(frame, noise_map=noise_map)
    return _with_opcodes(frame, tags)


def _pattern(page: Any, tags: Tags) -> str | None:
    """None for a layout that only LibRaw can demosaic."""
    if page.photometric == LINEAR_RAW:
        return {1: "MONO", 3: "RGB"}.get(page.samplesperpixel)
    colors = tags.numbers(Tag.CFA_PLANE_COLOR, (0, 1, 2)).tolist()
    if colors != [0, 1, 2] or tags.number(Tag.CFA_LAYOUT, 1) != 1 or page.samplesperpixel != 1:
        return None
    pattern = "".join("RGB?"[min(int(index), 3)] for index in tags.numbers(Tag.CFA_PATTERN))
    return pattern if pattern in PATTERNS else None


def _crop(tags: Tags, data: Array) -> Region | None:
    origin, size = (
        tags.numbers(Tag.DEFAULT_CROP_ORIGIN, (0, 0)),
        tags.numbers(Tag.DEFAULT_CROP_SIZE),
    )
    if len(origin) != 2 or len(size) != 2:
        return None
    left, top, width, height = (round(value) for value in (*origin, *size))
    crop = Region(top, left, min(height, len(data) - top), min(width, data.shape[1] - left))
    return crop if crop.fits(*data.shape[:2]) else None


def _noise(tags: Tags) -> NoiseModel | None:
    terms = tags.numbers(Tag.NOISE_PROFILE)
    if len(terms) not in (2, 6) or not (np.abs(terms) <= 1).all():
        return None
    shot, read = np.maximum(terms, 0).reshape(-1, 2).T
    return NoiseModel.of(shot, read) if (shot + read > 0).all() else None


def _history(path: Path, tags: Tags) -> dict[str, Any] | None:
    private = tags.raw(Tag.DNG_PRIVATE_DATA)
    if not isinstance(private, bytes) or not private.startswith(HISTORY_MARK):
        return None
    history = json.loads(private.removeprefix(HISTORY_MARK))
    if history["version"] > HISTORY_VERSION:
        raise InputError(
            f"{path}: was written by a newer isp (format {history['version']}); upgrade"
        )
    return history


def _unapplied(tags: Tags) -> list[str]:
    notes = []
    scale = tags.numbers(Tag.DEFAULT_SCALE, (1, 1))
    if not np.isclose(scale[0], scale[-1], rtol=0.005):
        notes.append("its pixels are not square (DefaultScale); the picture is not resampled")
    if tags.raw(Tag.PROFILE_GAIN_TABLE_MAP) is not None:
        notes.append("skipped its local tone map (ProfileGainTableMap)")
    return notes


def _with_opcodes(frame: Frame, tags: Tags) -> Frame:
    gain_maps, notes, mapped = [], list(frame.notes), None
    for number, tag in OPCODE_LISTS.items():
        content = tags.raw(tag)
        try:
            for opcode in opcodes.parse_opcodes(bytes(content)) if content is not None else ():
                if opcode.number == opcodes.GAIN_MAP and number > 1:
                    gain_maps.append(opcodes.parse_gain_map(opcode.body, number, frame.data.shape))
                elif opcode.number in (opcodes.MAP_TABLE, opcodes.MAP_POLYNOMIAL) and number == 2:
                    mapped = frame.normalised() if mapped is None else mapped
                    opcodes.apply_curve(opcode, mapped)
                else:
                    notes.append(f"skipped the DNG opcode {opcode.name} (list {number})")
        except opcodes.OpcodeError as error:
            gain_maps = [m for m in gain_maps if m.opcode_list != number]
            notes.append(f"skipped DNG opcode list {number}: {error}")
    if mapped is not None:
        frame = replace(frame, data=mapped, black_level=0, white_level=1)
    return replace(frame, gain_maps=tuple(gain_maps), notes=tuple(dict.fromkeys(notes)))
