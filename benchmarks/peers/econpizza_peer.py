"""ERT's model in econpizza, started from the mechanical epidemic."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from benchmarks.peers.ert_equations import NAMES, boundary, mechanical_guess

# S, I and R are the shares that a week ends with, so its households see their lags.
MODEL = """
variables: [{names}]
parameters: [{parameters}]
aux_equations: |
    cs = (ns + transfer)
    ci = (phi*ni + transfer)
    cr = (nr + transfer)
    tau = ILag*(pic*cs*ci + pin*ns*ni + pi3)
    dying = pid + kappa*ILag**2
    spared = (1 - dv)*VsPrime + dv*VrPrime
    loss = beta*(spared - ViPrime)*ILag
equations:
    ~ S = SLag*(1 - tau)
    ~ I = ILag*(1 - pir - dying) + tau*SLag
    ~ R = RLag + pir*ILag
    ~ Vs = log(cs) - (ns**2 - 1)/2 + beta*((1 - tau)*spared + tau*ViPrime)
    ~ Vi = log(ci) - (ni**2 - 1)/2 + beta*(dc*VrPrime + \
(1 - dc)*((1 - pir - dying)*ViPrime + pir*VrPrime - dying*healthy))
    ~ Vr = log(cr) - (nr**2 - 1)/2 + beta*VrPrime
    ~ 1/cs - loss*pic*ci = ns + loss*pin*ni
    ~ phi/ci = ni
    ~ 1/cr = nr
    ~ transfer = 0
definitions: |
    from jax.numpy import log
steady_state:
    fixed_values:
{fixed}
"""


def build(p: Mapping[str, float], horizon: int) -> Callable[[], float]:
    import econpizza

    initial, terminal, healthy = boundary(p)
    parameters = {
        **{
            "pic": p["pi_1"] * p["A"] ** 2 / p["theta"],
            "pin": p["pi_2"] / p["theta"],
            "pi3": p["pi_3"],
        },
        **{
            "pid": p["pi_d"],
            "pir": p["pi_r"],
            "dv": p["delta_v"],
            "dc": p["delta_c"],
            "phi": p["phi_i"],
        },
        **{"kappa": p["kappa"], "beta": p["beta"], "healthy": healthy},
    }
    steady = {
        "S": 1.0,
        "I": 0.0,
        "R": 0.0,
        **terminal,
        "ns": 1.0,
        "ni": 1.0,
        "nr": 1.0,
        "transfer": 0.0,
    }
    fixed = "\n".join(
        f"        {name}: {value:.17e}" for name, value in {**parameters, **steady}.items()
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        source = Path(folder, "ert.yml")
        source.write_text(
            MODEL.format(names=", ".join(NAMES), parameters=", ".join(parameters), fixed=fixed)
        )
        model = econpizza.load(str(source), verbose=False)
        model.solve_stst(verbose=False)
    weeks = mechanical_guess(p, horizon + 1)
    guess = np.vstack(
        [
            [steady[name] for name in NAMES],
            np.column_stack([weeks[1:, :3], weeks[:-1, 3:]]),
            [steady[name] for name in NAMES],
        ]
    )
    order = [NAMES.index(name) for name in model["var_names"]]
    start, ordered = (
        [{**steady, **initial}[name] for name in model["var_names"]],
        jnp.array(guess[:, order]),
    )

    def solve() -> float:
        path = model.find_path(
            init_state=start, init_guess=ordered, horizon=horizon + 1, verbose=False, tol=1e-9
        )[0]
        first = dict(zip(model["var_names"], np.asarray(path[1]), strict=True))
        return healthy + initial["S"] * first["Vs"] + initial["I"] * first["Vi"]

    return solve
