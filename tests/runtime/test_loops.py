"""Loops compiled as kernels give what `lax.scan` gives, in the shapes that XLA finds awkward."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import epimacro as em
from epimacro.runtime.devices import on_one_cpu
from epimacro.runtime.kernels import KERNELS_ON
from epimacro.runtime.loops import small_scan

RANDOM = np.random.default_rng(0)
M = RANDOM.normal(size=(9, 9)) / 9
WIDE = RANDOM.normal(size=(9, 600)) / 600


def stacked_products(c, x):
    moved = jnp.sin(jnp.einsum("bij,bkj->bik", c, c) + jnp.einsum("bij,ki->bjk", c, M) + x) / 9
    return moved, moved[0, 0]


def nested(c, x):
    doubled = lax.while_loop(lambda z: z[0] < 2, lambda z: 2 * z, c)
    return lax.cond(x[0] > 0, lambda: c**0.5, lambda: doubled), c


#: Each body, the shape that it carries, and whether it fits a kernel.
BODIES = {
    "matrix times vector": (lambda c, x: (M @ c + x, c @ M[:, :2]), (9,), True),
    "stacked products": (stacked_products, (1, 9, 9), True),
    "nested control flow": (nested, (9,), True),
    "constant results": (lambda c, x: (c, jnp.ones(2)), (9,), True),
    "rows passed on": (lambda c, x: (c, x), (0,), True),
    "no results": (lambda c, x: (c, c), (0,), True),
    "a large sum": (lambda c, x: (x + (WIDE * c[:, None]).sum(1), c), (9,), False),
    "a sort": (lambda c, x: (jnp.sort(c / 2 + x), c), (9,), False),
}


@pytest.mark.parametrize("periods", [1, 40_000])
@pytest.mark.parametrize("name", BODIES)
def test_a_loop_of_constants_equals_the_plain_one(name, periods):
    body, shape, fits = BODIES[name]
    first, rows = np.ones(shape), np.random.default_rng(1).normal(size=(periods, 9))
    lowered = jax.jit(lambda: small_scan(body, first, rows, reverse=True)).lower()
    assert ("xla_cpu_small_call" in lowered.as_text()) == (fits and KERNELS_ON and on_one_cpu())
    expected = lax.scan(body, first, rows, reverse=True)[1]
    np.testing.assert_allclose(lowered.compile()(), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "transform",
    [jax.jacfwd, jax.jacrev, jax.hessian, lambda f: jax.vmap(jax.vmap(f))],
    ids=["forward", "reverse", "twice", "batched"],
)
def test_a_loop_transforms_like_the_plain_one(transform):
    def run(scan, weight, zero):
        # The slope in `zero` is infinite, and must not reach the derivatives in `weight`.
        def body(c, x):
            return jnp.sin(weight.sum() * M @ c + x + jnp.sqrt(zero)), c

        return scan(body, jnp.ones(9), M)

    def derived(scan):
        return jax.jit(lambda w, zero: transform(lambda w: run(scan, w, zero))(w))(M[:2, :2], 0.0)

    expected = derived(lambda *args: lax.scan(*args)[1])
    np.testing.assert_allclose(derived(small_scan), expected, atol=1e-12, equal_nan=False)


@pytest.mark.slow
def test_kernels_can_be_turned_off_and_change_no_result():
    program = (
        "import jax, epimacro as em; s = em.load('ert-basic');"
        "assert 'xla_cpu' not in jax.jit(em.solve).lower(s).as_text();"
        "welfare, slopes = em.welfare_gradient(s, 'pi_3'); print(welfare, slopes['pi_3'])"
    )
    environment = os.environ | {"EPIMACRO_NO_KERNELS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    welfare, slopes = em.welfare_gradient(em.load("ert-basic"), "pi_3")
    assert list(map(float, printed.split())) == pytest.approx([welfare, slopes["pi_3"]], rel=1e-11)
