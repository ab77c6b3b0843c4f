"""Runs independent pieces of work on the available cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def thread_count() -> int:
    """The cores this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    requested = os.environ.get("NUMBA_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, and every tile pays to fault them in again,
    until it has seen one this large come and go. The block is never touched, so it is free."""
    np.empty(31 << 20, np.uint8)


def thread_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> list[Outcome]:
    """`[work(item) for item in items]` on several threads. `work` should release the GIL."""
    _keep_freed_memory()
    threads = threads or thread_count()
    if threads == 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def stream_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """As `thread_map`, but only `threads` outcomes are ever ahead of the caller."""
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
