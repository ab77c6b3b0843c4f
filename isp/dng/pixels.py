"""The active area of a DNG in linear sensor units, with its black and white levels."""

from pathlib import Path
from typing import Any

import numpy as np

from isp.dng.tags import Tag
from isp.errors import InputError
from isp.readers.formats import cut_off
from isp.readers.libraw import decode_with_libraw
from isp.readers.tiff import Tags
from isp_stages.basics.arrays import Array
from isp_stages.runtime.threads import thread_count
from isp_stages.runtime.tiles import Region

_LOSSLESS_JPEG = 7


def read_pixels(path: Path, page: Any, tags: Tags) -> tuple[Array, Array, float]:
    """(data, black by site or colour, white). Finer detail of the levels goes into the data."""
    data = _decode(path, page, tags)
    top, left, bottom, right = tags.numbers(Tag.ACTIVE_AREA, (0, 0, *data.shape[:2])).astype(int)
    area = Region(top, left, bottom - top, right - left)
    if not area.fits(*data.shape[:2]):
        raise InputError(f"{path}: its ActiveArea lies outside the image; convert the file again")
    data, planes = data[area.slices], page.samplesperpixel

    largest = 1 if data.dtype.kind == "f" else 2**page.bitspersample - 1
    table = tags.numbers(Tag.LINEARIZATION_TABLE)
    whites = np.resize(
        tags.numbers(Tag.WHITE_LEVEL, [table.max() if len(table) else largest]), planes
    )
    rows, columns = tags.numbers(Tag.BLACK_LEVEL_SIZE, (1, 1)).astype(int).clip(1, 64)
    cell = np.resize(tags.numbers(Tag.BLACK_LEVEL, [0]), (rows, columns, planes))
    by_row, by_column = tags.numbers(Tag.BLACK_DELTA_V), tags.numbers(Tag.BLACK_DELTA_H)

    simple = max(rows, columns) <= 2 if planes == 1 else (cell == cell[0, 0]).all()
    if simple and not by_row.any() and not by_column.any() and np.ptp(whites) == 0:
        black = np.broadcast_to(cell[..., 0], (2, 2)) if planes == 1 else cell[0, 0]
        return data, black, float(whites[0])

    values = np.atleast_3d(data.astype(np.float32))
    clipped = values >= whites
    for y in range(rows):
        values[y::rows] -= cell[y, np.arange(area.width) % columns].astype(np.float32)
    level = cell.mean()
    for axis, deltas in enumerate((by_row, by_column)):
        if len(deltas):
            if len(deltas) != data.shape[axis]:
                raise InputError(f"{path}: its black deltas do not fit the image; convert it again")
            values -= np.expand_dims(deltas, (1 - axis, 2)).astype(np.float32)
            level += deltas.mean()
    values *= ((whites[0] - level) / (whites - level)).astype(np.float32)
    values += np.float32(level)
    values[clipped] = whites[0]
    return values.reshape(data.shape), np.array(level), float(whites[0])


def _decode(path: Path, page: Any, tags: Tags) -> Array:
    """The whole stored image, through its linearization table."""
    if page.compression == _LOSSLESS_JPEG and page.samplesperpixel == 1:
        # Cameras lay this format out in many ways, and LibRaw has met them all.
        data = decode_with_libraw(path, (page.imagelength, page.imagewidth))
        if data is not None:
            return data
    if not all(page.databytecounts) or len(page.dataoffsets) < np.prod(page.chunked):
        raise cut_off(path)
    data = page.asarray(maxworkers=thread_count())
    if page.planarconfig == 2 and data.ndim == 3:
        data = np.moveaxis(data, 0, -1)
    for axis, tag in enumerate((Tag.ROW_INTERLEAVE, Tag.COLUMN_INTERLEAVE)):
        if (fields := int(tags.number(tag, 1))) > 1:
            stored_order = np.argsort(np.arange(data.shape[axis]) % fields, kind="stable")
            data = data.take(np.argsort(stored_order), axis)
    if data.dtype.kind == "f":
        return data.astype(np.float32, copy=False)
    table = tags.numbers(Tag.LINEARIZATION_TABLE).astype(np.uint16)
    return (
        table[np.minimum(data, min(len(table) - 1, np.iinfo(data.dtype).max))]
        if len(table)
        else data
    )
