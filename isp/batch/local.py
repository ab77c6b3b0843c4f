"""Runs jobs on this machine."""

import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from isp.batch.job import Job, Record
from isp.batch.worker import Worker
from isp_stages.runtime.threads import thread_count

# Enough to keep the cores busy while some files decode or encode; more would only cost memory.
_USUAL_JOBS = 4


def run_locally(
    jobs: Sequence[Job], at_once: int | None, on_compile: Callable[[], None]
) -> Generator[tuple[int, Record]]:
    """Yields (index, record) as files finish. The workers share the cores between them."""
    cores = thread_count()
    count = min(at_once or min(cores, _USUAL_JOBS), len(jobs))
    workers = [Worker(max(1, (cores + i) // count), on_compile) for i in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> Record:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(count)
    try:
        futures = {pool.submit(run, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
