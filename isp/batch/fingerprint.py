"""Tells whether an output is up to date.

The fingerprint of the input and the settings is stored in the picture itself, as EXIF
ImageUniqueID. It appears in the same instant as the picture, so no ledger can fall out of step.
"""

import hashlib
from pathlib import Path

from isp import __version__
from isp.profile.schema import Profile
from isp.readers.guard import as_input_errors

_HEADER_BYTES = 1 << 18


def fingerprint(path: Path, profile: Profile) -> str:
    with as_input_errors(path), path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    settings = profile.model_dump_json(exclude={"description": True, "output": {"format"}})
    digest.update(f"{__version__} {settings}".encode())
    return digest.hexdigest()[:32]


def carries_fingerprint(path: Path, identity: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return identity.encode() in file.read(_HEADER_BYTES)
