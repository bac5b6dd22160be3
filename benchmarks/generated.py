"""Random models, solved with kernels and without: python -m benchmarks.generated FIRST COUNT

A model that made XLA end the process would stop the run, just after its seed is printed.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import epimacro as em
from epimacro.runtime.compiler import Build, drafting
from epimacro.runtime.kernels import Route

Term = Callable[[Any, Any], Any]


def _looped(x: Any, _: Any) -> Any:
    return lax.fori_loop(0, 3, lambda k, y: jnp.sin(y + k), x)


def _counted(x: Any, _: Any) -> Any:
    steps = lax.while_loop(lambda z: z < 3, lambda z: z + 1.0, lax.stop_gradient(x).sum() * 0)
    return x * steps / 3


def _wide(x: Any, matrix: Any) -> Any:
    weights = np.cos(np.arange(len(x) * 700).reshape(len(x), -1))
    return (weights * jnp.sin(x @ weights)).mean(1)


#: Smooth maps from a vector and a matrix to a vector, through operations that kernels hold.
PLAIN: list[Term] = [
    lambda x, m: jnp.exp(-(x**2)) + jnp.log1p(x**2),
    lambda x, m: jnp.tanh(x) * jax.nn.sigmoid(x),
    lambda x, m: jax.nn.softplus(x) - jnp.expm1(x / 9),
    lambda x, m: jax.scipy.special.erf(x) + jnp.arctan(x),
    lambda x, m: jax.scipy.stats.norm.cdf(x),
    lambda x, m: m @ x,
    lambda x, m: (m @ m.T) @ x,
    lambda x, m: jnp.einsum("ij,jk,i->k", m, m, x),
    lambda x, m: jnp.outer(x, x).mean(0),
    lambda x, m: jax.nn.softmax(x) + jnp.roll(x, 1),
    lambda x, m: x[::-1] + jnp.pad(x, 1)[2:],
    lambda x, m: jnp.where(x > -9, x, jnp.sqrt(1 + x**2)) + jnp.clip(x, -9, 9),
    lambda x, m: x + jnp.prod(jnp.cos(x)) + jnp.floor(x / 99 + 0.5),
    lambda x, m: lax.cond(x.sum() > -99, jnp.sin, jnp.cos, x),
    lambda x, m: lax.switch(jnp.argmin(x) * 0, [jnp.sin, jnp.cos], x),
    lambda x, m: jnp.ones_like(x),
    lambda x, m: 0 * x + jnp.zeros(0).sum(),
    lambda x, m: x + (m > 0).astype(jnp.float32).sum() + (m > 0).astype(jnp.int32).max(),
    lambda x, m: jax.checkpoint(jnp.sin)(x),
    lambda x, m: x[np.arange(len(x)) // 2],
    lambda x, m: x * jnp.interp(x, jnp.array([-99.0, 0, 99]), jnp.array([-1.0, 1, 3])),
    lambda x, m: jnp.cumsum(x) / len(x),
    _looped,
    _counted,
    _wide,
]
#: And through ones that they do not.
EXOTIC: list[Term] = [
    lambda x, m: jnp.sort(x + np.arange(len(x)) * 9) - np.arange(len(x)) * 9,
    lambda x, m: x.at[np.arange(len(x)) // 2].add(x),
    lambda x, m: jnp.linalg.solve(m + 3 * jnp.eye(len(x)), x),
    lambda x, m: jnp.fft.fft(x).real / len(x),
    lambda x, m: jnp.exp(1j * x).real,
    lambda x, m: jnp.convolve(x, np.array([0.5]), "same"),
    lambda x, m: x + jax.random.normal(jax.random.key(0), x.shape),
    lambda x, m: x + m.astype(jnp.bfloat16)[0].astype(float) * 0,
    lambda x, m: jax.scipy.special.gammaln(2 + x**2),
]


def generate(seed: int, largest: bool = True) -> em.Scenario:
    """A stable model with random sizes, hints and terms. Unless `largest`, it is kept small."""
    random = np.random.default_rng(seed)
    size = int(random.choice([1, 2, 3, 5, 9, 20] if largest else [1, 2, 3]))
    horizon = int(random.choice([1, 2, 30, 250, 3000] if largest and size < 9 else [1, 7, 30]))
    terms: list[Term] = [PLAIN[k] for k in random.integers(len(PLAIN), size=5)]
    if random.random() < 0.25:
        terms[random.integers(5)] = EXOTIC[random.integers(len(EXOTIC))]
    motion, payoff, market, shown, total = terms
    chooses, clears, hard = random.random(3) < (0.8, 0.5, 0.3)

    class Generated(em.Model):
        mixing: Any = em.parameter(random.normal(size=(size, size)) / size)
        idle: Any = em.parameter(1.0)
        stationary_terminal = False
        stiff = bool(hard)

        def exogenous(self) -> dict[str, em.Exogenous]:
            return {"mu": em.Exogenous(default=0.1, bounds=(0.0, 1.0)), "spare": em.Exogenous()}

        def initial(self) -> dict[str, Any]:
            return {"k": np.linspace(0.1, 0.5, size)}

        def terminal(self, last: em.Namespace) -> dict[str, Any]:
            return {"V": np.zeros(size)}

        def unknowns(self) -> dict[str, em.Unknown]:
            choice: dict[str, em.Unknown] = {"c": em.Choice(np.zeros(size), lower=-0.5, serves="V")}
            return (choice if chooses else {}) | ({"p": em.Unknown(0.0)} if clears else {})

        def transition(self, now: em.Namespace) -> dict[str, Any]:
            push = motion(now.k + (now.c if chooses else 0), self.mixing)
            return {"k": 0.5 * now.k + 0.05 * jnp.sin(push) + 0.1 * now.mu}

        def bellman(self, own: Any, now: Any, later: Any) -> dict[str, Any]:
            c = own.c if chooses else 0 * now.k
            gain = 0.02 * jnp.sin(payoff(c + now.k, self.mixing)) - (c - 0.1 * now.k) ** 2
            return {"V": gain + 0.1 * now.k + (0.8 + 0.01 * c) * later.V}

        def conditions(self, now: Any, later: Any) -> dict[str, Any]:
            demand = jnp.sin(market(now.k + 0.1 * later.V, self.mixing)).mean()
            return {"p": now.p - demand} if clears else {}

        def report(self, now: Any, later: Any) -> dict[str, Any]:
            return {"shown": shown(now.k, self.mixing), "constant": 1.0}

        def welfare(self, paths: Any) -> Any:
            spent = ((paths.mu - 0.3) ** 2).sum()
            return paths.V[0].mean() + 0.01 * total(paths.k[-1], self.mixing).mean() - spent

    return em.Scenario(Generated(), f"generated {seed}", horizon=horizon)


def figures(scenario: em.Scenario, work: str) -> Any:
    """What is compared, as a JAX function of the scenario."""
    if work == "solve":
        result = em.solve(scenario)
        return result.converged, result.welfare, result.paths
    if work == "gradient":
        return em.welfare_gradient(scenario, "mu", "idle")
    best = em.optimize(scenario, tolerance=1e-9)
    return best.converged, best.welfare


def disagreement(scenario: em.Scenario, work: str, draft: bool = False) -> float:
    """The largest gap between the answers of an ordinary call and of a program with no kernel."""

    def whole(traced: em.Scenario) -> Any:
        return figures(traced, work)

    with drafting(draft):
        ours = jax.tree.leaves(figures(scenario, work))
    plain = Build(whole, (scenario,), {}, True, scenario.name, [Route.PLAIN]).finish()
    theirs = jax.tree.leaves(plain(np.concatenate(jax.tree.leaves(scenario), axis=None)))
    gaps = [np.abs(np.subtract(a, b, dtype=float)) for a, b in zip(ours, theirs, strict=True)]
    return float(np.max(np.concatenate(gaps, axis=None)))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.generated", description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    asked, largest = parser.parse_args(), 0.0
    for seed in range(asked.first, asked.first + asked.count):
        work = ("solve", "gradient", "solve", "optimize")[seed % 4]
        print(f"{seed} {work}", end=" ", flush=True)
        gap = disagreement(generate(seed), work, draft=seed % 3 == 0)
        print(f"{gap:.1e}", flush=True)
        largest = np.maximum(largest, gap)
    if not largest < 1e-7:
        raise SystemExit(f"The routes differ by up to {largest:.1e}.")


if __name__ == "__main__":
    main()
