"""A child process that develops files, so that a crash in a decoder costs only one of them.

It is a plain subprocess rather than `multiprocessing`: LibRaw's OpenMP does not survive a fork,
and dask's workers may not have `multiprocessing` children. Jobs and records travel as pickles over
its standard input and output, which only the parent holds.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from isp.batch.job import Job, Record
from isp.text import reason

_COMPILING = "compiling"


class Worker:
    """Starts its process when first needed, and again after a crash. For one thread at a time."""

    def __init__(self, threads: int, on_compile: Callable[[], None] = lambda: None) -> None:
        self._threads, self._on_compile = threads, on_compile
        self._process: Any = None

    def run(self, job: Job) -> Record:
        if self._process is None or self._process.poll() is not None:
            self._start()
        process = self._process
        try:
            _send(process.stdin, job)
            while (reply := pickle.load(process.stdout)) == _COMPILING:
                self._on_compile()
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            status = process.returncode
            how = signal.strsignal(-status) if status < 0 else f"status {status}"
            return job.failed(
                f"{job.input}: the process developing it died ({how}); "
                "the file may be damaged, or memory short (lower --jobs)"
            )
        return reply

    def _start(self) -> None:
        self.stop()
        limits = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(self._threads))
        home = str(Path(__file__).parents[2])
        # -P keeps a stray `isp.py` in the user's folder from being imported in place of this one.
        start = f"import sys; sys.path.append({home!r}); from {__name__} import serve; serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **limits, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the parent, which then ends its workers.
            start_new_session=True,
        )

    def stop(self) -> None:
        """End the process; it drops the file it is on."""
        if process := self._process:
            with suppress(OSError):
                process.stdin.close()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            process.stdout.close()


def _send(pipe: BinaryIO, message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The child's side."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError):
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        # The parent has finished, or was killed: either way nothing more may be written.
        discard_unfinished()
        os._exit(0)

    from isp.batch.develop import develop
    from isp.writers.atomic import discard_unfinished
    from isp_stages.runtime.jit import on_first_compilation

    threading.Thread(target=listen, daemon=True).start()
    on_first_compilation(lambda: _send(replies, _COMPILING))
    while True:
        job = jobs.get()
        try:
            os.chdir(job.folder)
        except OSError as error:
            message = f"{job.input}: cannot reach {job.folder} ({reason(error)}); mount it here too"
            _send(replies, job.failed(message))
        else:
            _send(replies, develop(job))
