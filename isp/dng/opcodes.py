"""DNG opcode lists, which are big-endian whatever the file is."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from isp_stages.basics.arrays import Array, Floats
from isp_stages.shading import GainMap

MAP_TABLE, MAP_POLYNOMIAL, GAIN_MAP = 7, 8, 9
_NAMES = (
    *("WarpRectilinear", "WarpFisheye", "FixVignetteRadial", "FixBadPixelsConstant"),
    *("FixBadPixelsList", "TrimBounds", "MapTable", "MapPolynomial", "GainMap", "DeltaPerRow"),
    *("DeltaPerColumn", "ScalePerRow", "ScalePerColumn", "WarpRectilinear2"),
)
_HEADER = struct.Struct(">4I")
# top, left, bottom, right, first plane, planes, row pitch, column pitch
_AREA = struct.Struct(">8I")
# rows, columns, spacing (2), origin (2), planes
_GRID = struct.Struct(">2I4dI")
_DNG_1_3, _OPTIONAL = 0x01030000, 1


class OpcodeError(ValueError):
    """The bytes do not make the opcode they claim to."""


@dataclass(frozen=True)
class Opcode:
    number: int
    body: bytes

    @property
    def name(self) -> str:
        return _NAMES[self.number - 1] if 0 < self.number <= len(_NAMES) else f"#{self.number}"


def _unpack(layout: struct.Struct, content: bytes, start: int) -> tuple:
    if start + layout.size > len(content):
        raise OpcodeError("it ends early")
    return layout.unpack_from(content, start)


def _array(content: bytes, start: int, kind: str, count: int) -> Array:
    if not 0 < count * np.dtype(kind).itemsize <= len(content) - start:
        raise OpcodeError("its table does not fit")
    return np.frombuffer(content, kind, count, start)


def parse_opcodes(content: bytes) -> Iterator[Opcode]:
    (count,) = _unpack(struct.Struct(">I"), content, 0)
    start = 4
    for _ in range(count):
        number, _, _, size = _unpack(_HEADER, content, start)
        start += _HEADER.size + size
        if start > len(content):
            raise OpcodeError("it ends early")
        yield Opcode(number, content[start - size : start])


def parse_gain_map(body: bytes, opcode_list: int, shape: tuple[int, ...]) -> GainMap:
    top, left, bottom, right, plane, planes, *pitch = _unpack(_AREA, body, 0)
    rows, columns, *steps, depth = _unpack(_GRID, body, _AREA.size)
    gains = _array(body, _AREA.size + _GRID.size, ">f4", rows * columns * depth)
    with np.errstate(invalid="ignore"):
        plausible = (gains >= 0).all() and (gains < 1e3).all() and (np.abs(steps) < 1e6).all()
    if not plausible or any(0 < abs(step) < 1e-9 for step in steps[:2]) or min(steps[:2]) < 0:
        raise OpcodeError("its gains or their spacing make no sense")
    if not all(1 <= step <= (2 if opcode_list == 2 and len(shape) == 2 else 1) for step in pitch):
        raise OpcodeError(f"a pitch of {pitch[0]} x {pitch[1]} is not supported")
    empty = bottom <= top or right <= left
    return GainMap(
        gains.astype(np.float32).reshape(rows, columns, depth),
        origin=(steps[2], steps[3]),
        spacing=(steps[0], steps[1]),
        area=(0, 0, shape[0], shape[1]) if empty else (top, left, bottom, right),
        plane=plane,
        planes=planes,
        pitch=(pitch[0], pitch[1]),
        opcode_list=opcode_list,
    )


def apply_curve(opcode: Opcode, normalised: Floats) -> None:
    """Apply MapTable or MapPolynomial, with which lossy DNGs undo their encoding, in place."""
    top, left, bottom, right, plane, planes, *pitch = _unpack(_AREA, opcode.body, 0)
    (count,) = _unpack(struct.Struct(">I"), opcode.body, _AREA.size)
    if min(pitch) < 1:
        raise OpcodeError("its pitch is 0")
    rows, columns = slice(top, bottom or None, pitch[0]), slice(left, right or None, pitch[1])
    area = np.atleast_3d(normalised)[rows, columns, plane : plane + planes]
    if opcode.number == MAP_TABLE:
        table = _array(opcode.body, _AREA.size + 4, ">u2", count)
        area[...] = table[np.clip(np.rint(area * 65535), 0, count - 1).astype(int)] / 65535
        return
    coefficients = _array(opcode.body, _AREA.size + 4, ">f8", count + 1)
    if count > 8 or not (np.abs(coefficients) < 1e6).all():
        raise OpcodeError("its polynomial makes no sense")
    area[...] = np.minimum(np.polyval(coefficients[::-1].astype(np.float32), area), 1)


def pack_gain_maps(maps: Iterable[GainMap]) -> bytes:
    opcodes = []
    for m in maps:
        body = _AREA.pack(*m.area, m.plane, m.planes, *m.pitch)
        body += _GRID.pack(*m.gains.shape[:2], *m.spacing, *m.origin, m.gains.shape[2])
        body += m.gains.astype(">f4").tobytes()
        opcodes.append(_HEADER.pack(GAIN_MAP, _DNG_1_3, _OPTIONAL, len(body)) + body)
    return struct.pack(">I", len(opcodes)) + b"".join(opcodes)
