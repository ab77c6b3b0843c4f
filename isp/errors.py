"""Failures that the user can act on. Each is one line: the file, the cause, the remedy."""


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
