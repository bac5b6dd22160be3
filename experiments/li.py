"""Li (2021), The Epidemiological Macroeconomics with Social Distancing."""

from typing import Any

from jaxtyping import Array

import epimacro as em
from epimacro.models.sir_macro.model import SirMacro
from experiments import li_claims
from experiments.ert import BY_HEALTH, EPIDEMIC, POLICY, optima
from experiments.report import Paper, Plot
from experiments.robustness import USUAL, robustness

ROBUSTNESS = {
    "baseline": "-1.9958 1.3892 0.1757 0.5799 15.9471",
    "final size 50%": "-1.5333 1.0008 0.1446 0.4771 11.1558",
    "final size 70%": "-2.4028 1.8583 0.2093 0.6907 21.3880",
    "phi_i 0.7": "-1.9450 1.3087 0.1699 0.5607 15.1205",
    "shares 1/12, 1/12, 5/6": "-1.1494 1.4816 0.1818 0.6001 17.0926",
    "shares 1/3, 1/3, 1/3": "-3.4386 1.1626 0.1614 0.5327 13.1489",
    "fatality 1%": "-2.3921 0.7725 0.3096 1.0218 19.9855",
    "kappa 0.9": "-2.0232 1.3054 0.1817 0.5997 16.2626",
    "beta 0.94 a year": "-1.7718 1.8772 0.1865 0.6156 13.4750",
    "chi 0.5": "-1.2676 0.7747 0.1552 0.5120 20.2470",
    "chi 2": "-2.8545 2.2409 0.1946 0.6421 11.4934",
    "a 0.5": "-2.0627 3.2986 0.2204 0.7273 15.1105",
}
CASES = {
    "basic": "The basic model",
    "treatment": "Treatments",
    "vaccine": "Vaccines",
    "benchmark": "The benchmark model",
}
CAUTION = ("eps", "tau", "Rt")
PARAMETERS = ("pi_1", "pi_2", "pi_3", "pi_d", "pi_r", "chi", "a", "theta", "A", "beta", "phi_i")


def replicate() -> Paper:
    best, basic = optima("li"), em.load("li-basic")
    ert = {variant: _comparable(variant) for variant in CASES}
    command = em.optimize(basic, planner="command")
    slipped = (
        "With an extra factor a in equations 10 and 11",
        em.Scenario(ExtraFactor(), **basic.parameters),
    )
    sir = em.solve(em.mechanical(basic))
    table, cells = robustness(
        basic, "Table 2. Robustness", (*USUAL, "Caution, %"), ROBUSTNESS, {"a 0.5": slipped}
    )
    rows = [
        [name, f"{basic.parameters[name]:.6g}", basic.variable(name).description]
        for name in PARAMETERS
    ]
    return Paper(
        "Li",
        _plots(best, ert, sir, command),
        [
            *li_claims.equilibria(best, ert, sir),
            *li_claims.equilibria_in_words(best),
            *li_claims.policies(best, ert),
            *li_claims.policies_in_words(best, ert, command),
            *cells,
        ],
        {
            "table-1": em.Table("Table 1. Parameters", ["Parameter", "Value", "Meaning"], rows),
            "table-2": table,
        },
    )


def _plots(
    best: dict[str, em.Optimum], ert: dict[str, em.Optimum], sir: em.Result, command: em.Optimum
) -> dict[str, Plot]:
    basic = best["basic"].baseline
    plots: dict[str, Any] = {
        "1": (
            "SIR-macro against SIR",
            {"With caution": basic, "Without (ERT)": ert["basic"].baseline, "SIR": sir},
            EPIDEMIC,
        ),
        "2": ("Consumption and hours by health", {"With caution": basic}, BY_HEALTH),
    }
    for index, (variant, caption) in enumerate(CASES.items()):
        lines = {"Basic model": basic} if variant in ("treatment", "vaccine") else {}
        lines |= {"No policy": best[variant].baseline, "Best containment": best[variant]}
        plots[str(2 * index + 3)] = (
            caption,
            {**lines, "Best containment in ERT": ert[variant]},
            POLICY,
        )
        plots[str(2 * index + 4)] = f"{caption}: caution", lines, CAUTION
    lines = {"Best containment": best["basic"], "Command planner": command}
    plots["A"] = (
        "The planner of section 5.2, and its wedge",
        lines,
        ("I", "C_gap", "eps", "mu", "externality", "wedge"),
    )
    return {number: Plot(*plot, periods=250) for number, plot in plots.items()}  # type: ignore[misc]


def _comparable(variant: str) -> em.Optimum:
    """ERT's model as the thesis has it: its own with no caution, so with its vaccine's timing."""
    return em.optimize(em.load(f"li-{variant}").replace(a=0.0))


class ExtraFactor(SirMacro):
    """The thesis's equations 10 and 11, with the risk of shopping and work multiplied by `a`."""

    def exposure(self, own: em.Namespace, now: em.Namespace) -> Array:
        perceived = em.Namespace(vars(own), {"ns": now.ns + self.a * (own.ns - now.ns)})
        return super().exposure(perceived, now)
