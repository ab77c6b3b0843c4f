"""Runs jobs on a dask.distributed cluster whose machines share the files."""

import threading
from collections.abc import Generator, Sequence
from dataclasses import replace

from isp.batch.job import Job, Record
from isp.batch.worker import Worker
from isp.errors import UsageError
from isp.text import reason

_CONNECT_SECONDS = 10
_slot = threading.local()


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Record]]:
    """Yields (index, record) as files finish."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise UsageError(
            '--scheduler needs dask; install the extra: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"{address}: no dask scheduler answers ({reason(error)}); start `dask scheduler`"
        ) from None

    with client:
        # A job whose worker died is run again, perhaps after its picture was written.
        futures = {
            client.submit(_run_in_slot, replace(job, resume=True), pure=False): index
            for index, job in enumerate(jobs)
        }
        for future in as_completed(futures, loop=client.loop):
            index = futures[future]
            try:
                yield index, future.result()
            except Exception as error:
                message = f"the cluster lost it ({reason(error)}); check the workers and run again"
                yield index, jobs[index].failed(f"{jobs[index].input}: {message}")


def _run_in_slot(job: Job) -> Record:
    """Each thread of a dask worker keeps one single-threaded child, and so uses one core."""
    if not hasattr(_slot, "worker"):
        _slot.worker = Worker(threads=1)
    return _slot.worker.run(job)
