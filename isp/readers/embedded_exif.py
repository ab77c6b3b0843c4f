"""The make and model of raws that are not plain TIFF, which rawpy does not pass on."""

import io
import re
import struct
import warnings
from pathlib import Path

from isp.dng.tags import Tag
from isp.frame import Metadata

_SEARCHED_BYTES = 1 << 18
# ORF and RW2 are TIFF under another signature; CR3, RAF and MRW hold a TIFF header early on.
_HEADER = re.compile(rb"\AII(RO|RS|U\0)|\AMMOR|II\*\0|MM\0\*")


def embedded_metadata(path: Path) -> Metadata:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with path.open("rb") as file:
        head = file.read(_SEARCHED_BYTES)
    if not (found := _HEADER.search(head)):
        return Metadata()
    content = head[found.start() :]
    signature = b"II*\0" if content.startswith(b"II") else b"MM\0*"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            directory = ImageFileDirectory_v2(signature + content[4:8])
            stream = io.BytesIO(content)
            stream.seek(directory.next)
            directory.load(stream)
            names = [directory.get(tag) for tag in (Tag.MAKE, Tag.MODEL)]
        except (struct.error, ValueError):
            return Metadata()
    make, model = (name.strip("\0 ") or None if isinstance(name, str) else None for name in names)
    return Metadata(make=make, model=model)
