"""python -m benchmarks [PART ...]. The part `page` rewrites the table of docs/performance.md."""

import argparse
import warnings
from collections.abc import Callable, Iterable

from benchmarks import (
    against_peers,
    coverage,
    dynare_size,
    explorer,
    further_models,
    headlines,
    large_files,
    pandemic,
    processes,
    risk,
    scaling,
    user_models,
)
from benchmarks.timing import Row, machine

# Processes come first: a child's peak memory counts its parent's at the time it starts.
PARTS: dict[str, Callable[[], Iterable[Row]]] = {
    "start-up": processes.start_up,
    "stages": processes.stages,
    "batches": processes.batches,
    "pandemic-start": pandemic.first_run,
    "risk": risk.cost,
    "reading": large_files.reading,
    "dynare-size": dynare_size.sectors,
    "subclass": user_models.subclass,
    "casadi": against_peers.casadi,
    "further": further_models.beside_ipopt,
    "pandemic": pandemic.beside_ipopt,
    "pandemic-capped": pandemic.capped,
    "pandemic-doses": pandemic.doses,
    "tree": risk.beside_ipopt,
    "econpizza": against_peers.econpizza,
    "dynare": against_peers.dynare_solver,
    "slsqp": against_peers.slsqp,
    "gradient": scaling.gradient,
    "transformed": scaling.transformed,
    "horizon": scaling.horizon,
    "groups": scaling.groups,
    "cmv": scaling.hard_model,
    "cmv-policy": scaling.hard_policy,
    "explorer": explorer.moves,
    "intervals": coverage.intervals,
    "bands": coverage.bands,
    "page": headlines.rewrite_page,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    print(machine())
    for name in chosen or [part for part in PARTS if part != "page"]:
        for row in PARTS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
