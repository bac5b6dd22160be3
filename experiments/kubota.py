"""Kubota's (2021) lecture. Its figures are the plots that its two listings draw."""

import epimacro as em
from experiments.claims import given, ranked, rising, stated
from experiments.report import Paper, Plot


def replicate() -> Paper:
    sir = {
        label: em.solve(em.load(f"kubota-sir{suffix}").replace(listing=1))
        for label, suffix in (
            ("No policy", ""),
            ("Quarantine", "-quarantine"),
            ("Lockdown", "-lockdown"),
        )
    }
    lockdown = em.load("kubota-macro-lockdown")
    macro = {
        "No policy": em.solve(em.load("kubota-macro")),
        "Lockdown": em.solve(lockdown),
        "Lockdown, as in the listing": em.solve(lockdown.replace(listing=1)),
    }
    plots = {
        "1": Plot(
            "The SIR model",
            sir,
            ("I", "S", "R", "D", "T", "output_loss", "Rt_unrestricted", "Rt"),
            100,
        ),
        "2": Plot("The SIR-macro model", macro, ("I", "S", "R", "D", "cs", "ns"), 100),
    }
    losses = (sir[policy].paths["output_loss"].sum() for policy in ("Quarantine", "Lockdown"))
    claims = [
        *given(stated("5.4", "SIR", sir["No policy"], ever="60")),
        rising("5.3", "Output lost, in weeks: quarantine < lockdown", *losses),
        ranked("5.5", "trough", {"no policy": macro["No policy"], "tax": macro["Lockdown"]}),
    ]
    return Paper("Kubota", plots, claims)
