"""Undeveloped frames as FITS: 32-bit floats in the sensor's units, top row first."""

import re
from typing import BinaryIO

import numpy as np

from isp import __version__
from isp.frame import Frame
from isp_stages.basics.bayer import SITES

_BLOCK = 2880
_CARD = 80
_LONGEST_TEXT = 68
_EXIF_DATE = re.compile(r"(\d{4}):(\d\d):(\d\d) (\d\d:\d\d:\d\d)")

Value = bool | int | float | str | None


def write_fits(file: BinaryIO, frame: Frame) -> None:
    """FITS has one black level, so the data is moved onto the highest."""
    black, data = max(frame.black_level), frame.data.astype(np.float32)
    if frame.pattern == "RGB":
        data = np.moveaxis(data + np.float32(black - np.array(frame.black_level)), -1, 0)
    elif min(frame.black_level) < black:
        for (y, x), own in zip(SITES, frame.black_level, strict=True):
            data[y::2, x::2] += np.float32(black - own)
    cards: dict[str, Value] = {
        "SIMPLE": True,
        "BITPIX": -32,
        "NAXIS": data.ndim,
        **{f"NAXIS{axis}": size for axis, size in enumerate(data.shape[::-1], 1)},
        "CREATOR": f"snn-isp {__version__}",
        "ROWORDER": "TOP-DOWN",
        **({"BAYERPAT": frame.pattern, "XBAYROFF": 0, "YBAYROFF": 0} if frame.is_bayer else {}),
        "PEDESTAL": black,
        "SATURATE": frame.white_level,
        **_camera_cards(frame),
        **_own_cards(frame),
    }
    lines = [_card(keyword, value) for keyword, value in cards.items() if value is not None]
    header = "".join(line.ljust(_CARD) for line in (*lines, "END")).encode("ascii")
    file.write(header + b" " * (-len(header) % _BLOCK))
    file.write(data.astype(">f4", order="C").data)
    file.write(bytes(-data.nbytes % _BLOCK))


def _camera_cards(frame: Frame) -> dict[str, Value]:
    said = frame.metadata
    # DATE-OBS is in UTC, which a camera's clock is only known to show if it says so.
    date = _EXIF_DATE.fullmatch(said.taken or "") if said.time_zone == "+00:00" else None
    return {
        "INSTRUME": said.model,
        "TELESCOP": said.lens,
        "OBSERVER": said.artist,
        "DATE-OBS": "{}-{}-{}T{}".format(*date.groups()) if date else None,
        "EXPTIME": said.exposure_time,
        "ISOSPEED": said.iso,
        "GAIN": said.gain,
        "CCD-TEMP": said.temperature,
        "FOCALLEN": said.focal_length,
        "FOCRATIO": said.f_number,
    }


def _own_cards(frame: Frame) -> dict[str, Value]:
    history, noise = frame.history or {}, frame.noise
    cards: dict[str, Value] = {
        "ISPKIND": history.get("kind"),
        "STACKCNT": len(history.get("frames", ())) or None,
    }
    by_color = {
        "ISPSHOT": noise and noise.shot,
        "ISPREAD": noise and noise.read,
        "ISPGAIN": frame.white_balance,
    }
    for name, values in by_color.items():
        if values:
            cards |= {name + color: float(v) for color, v in zip("RGB", values, strict=True)}
    return cards


def _card(keyword: str, value: Value) -> str:
    if isinstance(value, str):
        text = re.sub(r"[^ -~]", "?", value)[:_LONGEST_TEXT]
        while len(quoted := text.replace("'", "''")) > _LONGEST_TEXT:
            text = text[:-1]
        return f"{keyword:8}= '{quoted:8}'"
    written = "FT"[value] if isinstance(value, bool) else f"{value:.12G}"
    return f"{keyword:8}= {written:>20}"
