"""Many jobs side by side, with their calls to each program run as one vectorised call.

A job is ordinary Python, such as a whole `optimize`. It runs until it calls a program, and then
waits while the others catch up. So each makes the same decisions as it would alone, and one that
has finished takes no further part. Threads only hold the jobs' places: one runs at a time.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

Out = TypeVar("Out")
#: A batch is padded to a power of two, and to at least this many calls. A narrower one is compiled
#: only once it would be this many times narrower.
NARROWEST, NARROWING = 8, 8


@dataclass
class Call:
    """One job's call. Those with the same `program` differ only in their `inputs`."""

    program: Hashable
    inputs: np.ndarray
    lengthy: bool
    alone: Callable[[], Any]
    #: From a matrix with a row of inputs for each call, to a function that gives a row's result.
    together: Callable[[np.ndarray], Callable[[int], Any]]
    answer: Callable[[], Any] | None = None


class _Cancelled(BaseException):
    """Unwinds a job, after another has failed."""


class _Job:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.calls: list[Call] = []
        self.finished = self.cancelled = False
        self.result: Any = None
        self.error: BaseException | None = None
        self._turn, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        threading.Thread(target=copy_context().run, args=(self._run, work), daemon=True).start()

    def _run(self, work: Callable[[], Any]) -> None:
        _current.set(self)
        try:
            self._await_turn()
            self.result = work()
        except BaseException as error:
            self.error = error
        self.finished = True
        self._paused.release()

    def _await_turn(self) -> None:
        self._turn.acquire()
        if self.cancelled:
            raise _Cancelled

    def wait_for(self, calls: list[Call]) -> None:
        """In the job's thread: pause until one of these calls has its answer."""
        self.calls = calls
        self._paused.release()
        self._await_turn()

    def advance(self) -> None:
        """Let the job go on, if it has something to go on with, until it next pauses."""
        if self.calls and not any(call.answer for call in self.calls):
            return
        self._turn.release()
        self._paused.acquire()
        if self.error:
            raise self.error

    def cancel(self) -> None:
        self.cancelled = True
        self._turn.release()


_current: ContextVar[_Job | None] = ContextVar("job", default=None)


def in_lockstep() -> bool:
    return _current.get() is not None


def answered(call: Call) -> Any:
    """Within a job: the call's result, once the batch that holds it has run."""
    job: Any = _current.get()
    job.wait_for([call])
    return call.answer()  # type: ignore[misc]


def side_by_side(works: Sequence[Callable[[], Out]], most: int) -> list[Out]:
    """Each function's result, with at most `most` calls in a batch. A job may call this in turn."""
    parent, jobs, widths = _current.get(), list[_Job](), dict[Hashable, set[int]]()
    try:
        jobs.extend(map(_Job, works))
        running = jobs
        while True:
            for job in running:
                job.advance()
            if not (running := [job for job in running if not job.finished]):
                return [job.result for job in jobs]
            calls = [call for job in running for call in job.calls]
            if parent:
                parent.wait_for(calls)
            else:
                batch = _most_urgent(calls)[:most]
                _answer(batch, widths.setdefault(batch[0].program, set()), most)
    finally:
        for job in jobs:
            job.cancel()


def _most_urgent(calls: list[Call]) -> list[Call]:
    """Searches go first, so that the short calls which follow them gather into few batches."""
    batches: dict[Hashable, list[Call]] = {}
    for call in calls:
        batches.setdefault(call.program, []).append(call)
    return max(batches.values(), key=lambda batch: (batch[0].lengthy, len(batch)))


def _answer(batch: list[Call], compiled: set[int], most: int) -> None:
    """Run a batch. `compiled` holds the widths at which its program has run, and is updated."""
    if len(batch) == 1 and not compiled:
        batch[0].answer = batch[0].alone
        return
    needed = min(max(NARROWEST, 1 << (len(batch) - 1).bit_length()), most)
    width = min((x for x in compiled if needed <= x < NARROWING * needed), default=needed)
    compiled.add(width)
    try:
        # Copies of a real call take no more steps than it does.
        rows = [call.inputs for call in batch] + [batch[0].inputs] * (width - len(batch))
        result_of = batch[0].together(np.stack(rows))
    except Exception as error:
        result_of = _raising(error)
    for index, call in enumerate(batch):
        call.answer = partial(result_of, index)


def _raising(error: Exception) -> Callable[[int], Any]:
    """An error belongs to the jobs that made the calls, which may be expecting it."""

    def fail(index: int) -> Any:
        raise error

    return fail
