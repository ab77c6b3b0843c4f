"""Observes the chain: how long each stage takes, and what it produces."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stages.arrays import Floats
from stages.tiles import Region

Step = Callable[[str, Floats], Floats]
Recorder = Callable[[str, Region, Floats], None]


class Watch:
    """`timings` are seconds. Those of the chain's stages are summed over threads."""

    def __init__(self) -> None:
        self.timings: dict[str, float] = defaultdict(float)
        self.recorder: Recorder | None = None
        self._lock = threading.Lock()

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[name] += time.perf_counter() - started

    def steps(self, tile: Region) -> Step:
        """A function that takes each stage's name and result in turn, and returns the result."""
        started = time.perf_counter()

        def step(name: str, values: Floats) -> Floats:
            nonlocal started
            with self._lock:
                self.timings[name] += time.perf_counter() - started
                if self.recorder:
                    self.recorder(name, tile, values)
            started = time.perf_counter()
            return values

        return step
