"""Turns whatever goes wrong while reading a file into one clear message."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isp.errors import InputError, IspError, is_out_of_memory
from isp.text import reason


@contextmanager
def as_input_errors(path: Path) -> Iterator[None]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a file; name an image file")
        if status.st_size == 0:
            raise InputError(f"{path}: is empty; copy it again from its source")
        yield
    except IspError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file; check the path") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied; make the file readable") from None
    except Exception as error:
        if is_out_of_memory(error):
            advice = "close other programs"
            raise InputError(f"{path}: not enough memory to read it; {advice}") from None
        # Decoders answer damaged files with every kind of exception.
        raise InputError(
            f"{path}: cannot be decoded ({reason(error)}); it seems damaged, so copy it again"
        ) from error
