"""Running chunks on this machine's cores, or on a Dask cluster."""

import dataclasses
import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import pandas as pd

from epimacro.batch.chunks import Job, run_chunk
from epimacro.errors import InputError
from epimacro.runtime.rows import in_parallel

CONNECTION_SECONDS = 10
_opening = threading.Lock()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def completed(
    job: Job, chunks: Sequence[pd.DataFrame], workers: int | None, scheduler: str | None
) -> Iterator[pd.DataFrame]:
    """Each chunk's table, as soon as it is done. A slow chunk holds up only its own worker."""
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"The number of workers must be between 1 and 1,024, not {workers}.")
    # Threads share one compiled program, which releases the interpreter while it runs.
    # Where rows run side by side, one chunk fills the devices and their memory.
    usual = 1 if in_parallel() else core_count()
    pool = _cluster(scheduler) if scheduler else _threads(workers or usual)
    with pool as (executor, width):
        work = partial(_run_shipped, _shipped(job)) if scheduler else partial(run_chunk, job)
        waiting, running = iter(chunks), set()  # type: ignore[var-annotated]
        while running := running | {
            executor.submit(work, rows) for rows in islice(waiting, width() - len(running))
        }:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()


def _shipped(job: Job) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(job)


@lru_cache(4)
def _received(payload: bytes) -> Job:
    """A worker opens a job once, since each opening makes the user's classes anew."""
    job = pickle.loads(payload)
    return dataclasses.replace(job, scenario=job.scenario()) if callable(job.scenario) else job


def _run_shipped(payload: bytes, rows: pd.DataFrame) -> pd.DataFrame:
    with _opening:
        job = _received(payload)
    return run_chunk(job, rows)


@contextmanager
def _threads(count: int) -> Iterator[Any]:
    executor = ThreadPoolExecutor(count)
    try:
        yield executor, lambda: 2 * count
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install the cluster extra: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECTION_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start one with: dask worker {address}"
            ) from None
        widest = 2

        def width() -> int:
            """How many chunks to have under way. It never falls below those already submitted."""
            nonlocal widest
            widest = max(widest, 2 * sum(client.nthreads().values()))
            return widest

        # Dask runs a lost worker's chunks again elsewhere.
        yield client.get_executor(pure=False), width
