"""Sensor dumps that the profile's `sensor` section describes."""

from pathlib import Path

import numpy as np

from isp.errors import InputError
from isp.frame import Frame, Metadata
from isp.profile.schema import Sensor
from isp.readers.formats import check_size
from isp_stages.basics.arrays import Array

# Bits per pixel, and pixels per group.
_MIPI = {"mipi10": (10, 4), "mipi12": (12, 2), "mipi14": (14, 4)}


def read_headerless(path: Path, sensor: Sensor) -> Frame:
    bits = _MIPI[sensor.packing][0] if sensor.packing in _MIPI else sensor.bits
    height, width, pattern = sensor.height, sensor.width, sensor.pattern
    if not (height and width and pattern and bits):
        given = {"width": width, "height": height, "pattern": pattern, "bits": bits}
        missing = ", ".join(f"sensor.{key}" for key, value in given.items() if not value)
        raise InputError(
            f"{path}: is not a raw file with a known header; if it is a sensor dump, "
            f"give {missing} in a profile or with --set"
        )
    if sensor.bits not in (None, bits):
        raise InputError(f"{path}: {sensor.packing} holds {bits} bits; correct sensor.bits")
    check_size(path, height, width)

    row = _row_bytes(width, bits, sensor.packing)
    stride = sensor.stride or row
    if stride < row:
        raise InputError(f"{path}: a row takes {row} bytes, more than sensor.stride; correct it")
    expected, actual = sensor.offset + stride * height, path.stat().st_size
    # The padding after the last row is often left out.
    if actual not in (expected, expected - stride + row):
        raise InputError(
            f"{path}: expected {expected} bytes for {width} x {height} at {bits} bits, but it has "
            f"{actual}; {_likely_cause(actual - sensor.offset, height, width, stride, sensor)}"
        )
    content = np.memmap(path, np.uint8, "r", sensor.offset)
    rows = np.ndarray((height, row), np.uint8, content, strides=(stride, 1)).copy()

    if sensor.packing in _MIPI:
        data = _unpack_mipi(rows, *_MIPI[sensor.packing])[:, :width]
    elif bits == 8:
        data = rows
    else:
        words = rows.view("<u2" if sensor.byte_order == "little" else ">u2")
        data = aligned_low(path, words.astype(np.uint16, copy=False), bits, sensor)
    return described_frame(path, data, pattern, 2**bits - 1, sensor)


def described_frame(path: Path, data: Array, pattern: str, white: float, sensor: Sensor) -> Frame:
    """A frame of which only the profile knows anything."""
    black, white = sensor.black_level or 0, sensor.white_level or white
    return Frame(data, pattern, black, white, metadata=Metadata(iso=sensor.iso), path=path)


def aligned_low(path: Path, words: Array, bits: int, sensor: Sensor) -> Array:
    """16-bit `words` as values of `bits` bits. Raises if the profile plainly misdescribes them."""
    spare = 16 - bits
    sample = np.ascontiguousarray(words[:: len(words) // 128 | 1])
    # Stuck pixels and embedded data may set any bit; a wrong layout sets it in many pixels.
    used = sum(1 << bit for bit in range(16) if np.mean(sample >> bit & 1) > 0.005)
    swapped = _roughness(sample) > 8 * _roughness(sample.byteswap()) + 1000
    other_order = "big" if sensor.byte_order == "little" else "little"
    if swapped and (used >> bits or not spare or sensor.alignment == "high"):
        cause, remedy = "its bytes seem swapped", f"set sensor.byte_order: {other_order}"
    elif sensor.alignment == "high":
        if not (spare and used >> bits == 0 and used % (1 << spare)):
            return words >> spare
        cause, remedy = f"its values fit the low {bits} bits", "set sensor.alignment: low"
    elif used >> bits:
        cause = f"holds values up to {sample.max()}, too large for {bits} bits"
        remedy = f"set sensor.bits: {used.bit_length()}"
        if used % (1 << spare) == 0:
            remedy = "set sensor.alignment: high"
        elif int.from_bytes(used.to_bytes(2, "big"), "little") >> bits == 0:
            remedy = f"set sensor.byte_order: {other_order}"
    else:
        return words
    raise InputError(f"{path}: {cause}; {remedy}")


def _roughness(rows: Array) -> float:
    return float(np.abs(rows[:, 2:].astype(int) - rows[:, :-2]).sum() / rows.size)


def _row_bytes(width: int, bits: int, packing: str) -> int:
    if packing in _MIPI:
        bits, group = _MIPI[packing]
        return -(-width // group) * group * bits // 8
    return width if bits == 8 else 2 * width


def _unpack_mipi(rows: Array, bits: int, group: int) -> Array:
    """Each group is its pixels' high bytes, then their low bits, the first pixel's lowest."""
    groups, low_bits = rows.reshape(len(rows), -1, group * bits // 8), bits - 8
    low = np.zeros(groups.shape[:2], np.uint32)
    for i in range(groups.shape[2] - group):
        low |= groups[:, :, group + i].astype(np.uint32) << 8 * i
    pixels = groups[:, :, :group].astype(np.uint16) << low_bits
    for i in range(group):
        pixels[:, :, i] |= (low >> low_bits * i).astype(np.uint16) & (1 << low_bits) - 1
    return pixels.reshape(len(rows), -1)


def _likely_cause(size: int, height: int, width: int, stride: int, sensor: Sensor) -> str:
    layouts = {
        "sensor.bits: 8": (8, "none"),
        "9 to 16 bits with sensor.packing: none": (16, "none"),
    }
    layouts |= {f"sensor.packing: {name}": (0, name) for name in _MIPI}
    for name, layout in layouts.items():
        if size == height * _row_bytes(width, *layout):
            return f"that fits {name}"
    expected = stride * height
    if size > expected:
        if size % expected == 0:
            return f"it may hold {size // expected} frames, so split it"
        if size % height == 0:
            return f"rows may be padded, so try sensor.stride: {size // height}"
        if size % stride:
            return f"it may have a header, so try sensor.offset: {sensor.offset + size - expected}"
    if size > 0 and size % stride == 0:
        return f"that fits sensor.height: {size // stride}"
    return "it may be cut off; otherwise check sensor.width and sensor.height"
