"""Failures that the user can act on. Each is one line: the file, the cause, the remedy."""

_SIGNS_OF_NO_MEMORY = (
    "cannot allocate memory",
    "can't start new thread",
    "can't allocate lock",
    "failed to map segment",
    "cannot map zero-fill pages",
    "sufficientmemory",
    "out of memory",
    "bad_alloc",
)


class IspError(Exception):
    """Base of every error that `isp` reports without a traceback."""

    exit_status = 1


class InputError(IspError, ValueError):
    """An input cannot be read or used."""


class OutputError(IspError):
    """An output cannot, or may not, be written."""


class UsageError(IspError, ValueError):
    """The arguments make no sense."""

    exit_status = 2


class ProfileError(UsageError):
    """A profile, or an override of one, is wrong."""


def is_out_of_memory(error: BaseException | None) -> bool:
    """Starting a thread, loading a library and decoding each report it in their own way."""
    while error:
        said = f"{type(error).__name__} {error}".lower()
        if isinstance(error, MemoryError) or any(sign in said for sign in _SIGNS_OF_NO_MEMORY):
            return True
        error = error.__cause__ or error.__context__
    return False
