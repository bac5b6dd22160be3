"""python -m benchmarks [PART ...]. With no part named, it rewrites docs/performance.md."""

import argparse
import re
import sys
import warnings
from pathlib import Path

from benchmarks import (
    against_peers,
    coverage,
    dynare_size,
    explorer,
    further_models,
    large_files,
    pandemic,
    processes,
    risk,
    scaling,
    user_models,
)
from benchmarks.timing import machine

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
# Processes come first: a child's peak memory counts its parent's at the time it starts.
PARTS = {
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
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen, rows = parser.parse_args().parts, []
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    for name in chosen or PARTS:
        for row in PARTS[name]():
            rows.append(
                [
                    *row[:4],
                    {True: "yes", False: "**no**", None: ""}[
                        row.met if row.met is None else bool(row.met)
                    ],
                ]
            )
            print(" | ".join(rows[-1]), file=sys.stderr)
    lines = [["Work", "Beside", "Measured", "Target", "Met"], ["---"] * 5, *rows]
    table = "\n".join([machine(), "", *(f"| {' | '.join(line)} |" for line in lines)])
    print(table)
    if not chosen:
        before, _, after = re.split(
            r"(?<=<!-- table -->\n)(.*)(?=<!-- end -->)", PAGE.read_text(), flags=re.S
        )
        PAGE.write_text(f"{before}{table}\n{after}")


if __name__ == "__main__":
    main()
