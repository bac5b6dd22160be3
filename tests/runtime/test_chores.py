import pytest

import epimacro as em
from epimacro.runtime.chores import overlapping, soon
from tests.toys import Stock


def test_chores_wait_for_a_compilation_or_the_end():
    done = []
    with overlapping():
        soon(lambda: done.append("first"))
        assert not done
        em.solve(em.Scenario(Stock(keep=0.25), horizon=7).replace(mu=0.1))
        assert done == ["first"]
        soon(lambda: done.append("second"))
    soon(lambda: done.append("third"))
    assert done == ["first", "second", "third"]


def test_a_chores_error_comes_before_the_blocks_own():
    with pytest.raises(ZeroDivisionError), overlapping():
        soon(lambda: 1 / 0)
        raise KeyError
