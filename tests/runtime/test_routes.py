"""Every route gives the same numbers, and the log says which was taken."""

import logging
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from benchmarks.generated import disagreement, generate
from epimacro.runtime import compiler, partition, program, stages, store
from epimacro.runtime.bounded import Bounded
from epimacro.runtime.kernels import KERNELS_ON
from tests.toys import Stock

needs_kernels = pytest.mark.skipif(not KERNELS_ON, reason="kernels are off")


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(store, "_folder", None)
    monkeypatch.setattr(program, "_programs", Bounded(8))
    caplog.set_level(logging.DEBUG, "epimacro")
    return caplog


@pytest.mark.parametrize(
    ("seed", "work"), list(enumerate(["solve", "solve", "gradient", "solve", "optimize", "solve"]))
)
def test_generated_models_agree_with_the_ordinary_route(seed, work):
    assert disagreement(generate(seed, largest=False), work, draft=seed % 2 == 0) < 1e-8


def test_a_program_cut_into_many_kernels_agrees_too(log, monkeypatch):
    monkeypatch.setattr(partition, "LARGEST_KERNEL", 60)
    monkeypatch.setattr(partition, "LARGE_LOOP", 20)
    assert disagreement(generate(1, largest=False), "solve") < 1e-8


@needs_kernels
@pytest.mark.parametrize(
    ("seed", "work"), [(4, "gradient"), pytest.param(4, "optimize", marks=pytest.mark.slow)]
)
def test_a_draft_in_stages_agrees_too(seed, work, log, monkeypatch):
    monkeypatch.setattr(stages, "LARGEST_LOOP", 100)
    monkeypatch.setattr(stages, "LARGE_LOOP", 50)
    assert disagreement(generate(seed, largest=False), work, draft=True) < 1e-8
    assert re.search(r"draft in ([3-9]|\d\d) stages", log.text)


@needs_kernels
def test_a_users_model_is_compiled_whole(log):
    em.solve(em.Scenario(Stock()))
    assert "equilibrium, route 'whole program'" in log.text


@needs_kernels
def test_an_operation_that_no_kernel_holds_gives_the_ordinary_route(log):
    class Sorting(Stock):
        def welfare(self, paths):
            return jnp.sort(paths.k)[-2]

    assert em.solve(em.Scenario(Sorting())).welfare == 0.5
    assert "because it holds: sort" in log.text and "equilibrium, route 'small loops'" in log.text


@needs_kernels
def test_a_kernel_that_xla_refuses_gives_the_ordinary_route(log, monkeypatch):
    compile_lowered = jax.stages.Lowered.compile

    def refuse(lowered, *options):
        if "xla_cpu_small_call" in lowered.as_text():
            raise jax.errors.JaxRuntimeError("UNIMPLEMENTED: not today")
        return compile_lowered(lowered, *options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", refuse)
    assert em.solve(em.Scenario(Stock())).paths["k"] == pytest.approx(0.5 ** np.arange(20))
    assert "XLA refused a kernel" in log.text and "equilibrium, route 'ordinary'" in log.text


def test_an_untested_jax_gives_the_ordinary_route(log, monkeypatch):
    monkeypatch.setattr(compiler, "KERNELS_ON", False)
    monkeypatch.setattr(compiler, "WHY_NO_KERNELS", "this JAX is untested")
    assert em.solve(em.Scenario(Stock(), horizon=3)).welfare == 1.75
    assert "takes the ordinary route: this JAX is untested" in log.text
