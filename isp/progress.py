"""How long work tells its caller where it stands."""

from collections.abc import Callable

Progress = Callable[[float, float], None]


def no_progress(done: float, total: float) -> None:
    pass
