import threading

import jax.numpy as jnp
import numpy as np
import pytest

from epimacro.runtime.lockstep import side_by_side
from epimacro.runtime.program import Program
from epimacro.runtime.rows import vectorised


def collatz(n):
    return {"next": jnp.where(n % 2 == 0, n / 2, 3 * n + 1), "odd": n % 2 == 1}


def halved(x):
    return x / 2


STEP, HALVED = Program(collatz), Program(halved)


def steps_to_one(n):
    count = 0
    while n != 1:
        n, count = STEP(n)["next"], count + 1
    return count


@pytest.fixture
def widths(monkeypatch):
    """The width of each batch that runs."""
    seen, together = [], Program._together

    def counted(self, *call):
        seen.append(len(call[-1]))
        return together(self, *call)

    monkeypatch.setattr(Program, "_together", counted)
    return seen


def jobs(function, items):
    return [lambda item=item: function(item) for item in items]


def test_finished_jobs_retire_and_leave_a_narrow_batch_to_the_slow_one(widths):
    assert side_by_side(jobs(steps_to_one, [27.0, *[4.0] * 63]), 64) == [111, *[2] * 63]
    assert widths == [64] * 2 + [8] * 109


def test_no_batch_is_wider_than_the_memory_allows(widths):
    assert side_by_side(jobs(HALVED, np.arange(10.0)), 4) == list(np.arange(10) / 2)
    assert widths == [4, 4, 4]


def test_jobs_within_jobs_share_their_batches(widths):
    def row(first):
        return side_by_side(jobs(steps_to_one, [first, 2 * first]), 8)

    assert side_by_side(jobs(row, [3.0, 5.0, 8.0]), 8) == [[7, 8], [5, 6], [3, 4]]
    assert widths == [8] * 8


def test_an_error_in_one_job_ends_them_all():
    def job(n):
        return 1 // int(STEP(n)["odd"]) + steps_to_one(27.0)

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        side_by_side(jobs(job, [3.0, 2.0, 5.0]), 8)
    left = [thread for thread in set(threading.enumerate()) - before if thread.daemon]
    for thread in left:
        thread.join(30)
    assert not any(thread.is_alive() for thread in left)


def test_an_error_in_a_batch_reaches_the_jobs_that_called(monkeypatch):
    def refuse(*call):
        raise ValueError("too wide")

    def job(x):
        try:
            return HALVED(x)
        except ValueError as error:
            return str(error)

    monkeypatch.setattr(Program, "_together", refuse)
    assert side_by_side(jobs(job, [1.0, 2.0]), 8) == ["too wide"] * 2


@pytest.mark.parametrize("most", [None, 1, 3, 7, 50])
def test_rows_taken_a_few_at_a_time_all_come_back_in_order(most):
    assert vectorised(jnp.multiply, 2.0, np.arange(7.0), most).tolist() == [*range(0, 14, 2)]
