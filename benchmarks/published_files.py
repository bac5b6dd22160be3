"""Other authors' Dynare files, unedited: python -m benchmarks.published_files FOLDER ...

A folder is the `models` folder of Epi-MMB, or any other that holds perfect-foresight files. Where
a file has no stored result, Dynare runs it under Octave, with all its Matlab: read it first.
"""

import argparse
import re
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.io import loadmat

import epimacro as em
from benchmarks.peers import dynare
from epimacro.runtime.compiler import drafting

TOLERANCE = 2e-4
#: A variable's scale is its largest size, or this if it stays smaller.
SMALLEST_SCALE = 1e-6
#: Each model of Epi-MMB, the share first infected, and whether its stored result is of this file.
EPI_MMB = {
    "ERT_22_NK/ERT_22_NK.mod": (0.001, True),
    "GP_20/GP_20.mod": (0.001, True),
    "JPV_21/JPV_21.mod": (0.01, True),
    "KUX_20/KUX_20.mod": (0.0001, True),
    "F_21/model.mod": (None, False),
    "ACS_21/ACS_21.mod": (0.001, True),
    "ERT_22_Test/ERT_22_Test.mod": (0.00066, True),
    "VDS_21/VDS_21.mod": (None, False),
    "LFA_22/LFA_22.mod": (0.005, False),
    "BKM_22/BKM_22.mod": (0.001, False),
    "ERT_22_Ineq/ERT_22_Ineq.mod": (0.001, True),
}
_SOLVES = re.compile(r"^\s*(perfect_foresight_(solver|with)|simul\s*[(;])", re.M)
_TIGHTER = "options_.dynatol.f = 1e-10; options_.dynatol.x = 1e-10; options_.solve_tolf = 1e-10;\n"


class Trial(NamedTuple):
    paths: dict[str, Any] | None
    seconds: float
    error: str = ""


def _solved(path: Path, **options: Any) -> Trial:
    began = time.perf_counter()
    try:
        with drafting():
            paths, error = em.solve(em.load(path, **options)).paths, ""
    except em.EpimacroError as failure:
        paths, error = None, str(failure)
    return Trial(paths, time.perf_counter() - began, error)


def _difference(paths: dict[str, Any], expected: pd.DataFrame) -> tuple[float, str]:
    """The largest, as a share of the variable's scale, and that variable."""
    return max(
        (np.abs(paths[name] - path).max() / max(path.abs().max(), SMALLEST_SCALE), str(name))
        if len(paths[name]) == len(path)
        else (np.inf, str(name))
        for name, path in expected.items()
    )


def _stored(folder: Path) -> pd.DataFrame:
    saved = loadmat(folder / "simulated_results_base.mat", simplify_cells=True)["results"]
    count = int(saved["M_"]["orig_endo_nbr"])
    paths = saved["oo_"]["endo_simul"][:count, 1:-1].T
    return pd.DataFrame(paths, columns=saved["M_"]["endo_names"][:count])


def epi_mmb(models: Path) -> Iterator[str]:
    yield "| Model | Variables | Beside | Largest difference | First run |\n|---|---|---|---|---|"
    for name, (share, stored) in EPI_MMB.items():
        path = models / name
        parts = [folder for folder in [path.parent / "dyModules"] if folder.is_dir()]
        trial = _solved(path, include=parts, variables={"helper": share} if share else {})
        if trial.paths is None:
            yield f"| `{path.parent.name}` | | | Refused: {trial.error} | |"
            continue
        before = f"helper = {share or 0}; save -v7 inf_ini.mat helper;"
        expected = (
            _stored(path.parent)
            if stored
            else dynare.run_as_published(path, parts, before, timeout=120)[0]
        )
        beside = (
            "Stored result"
            if stored
            else "Dynare"
            if expected is not None
            else "Dynare did not finish"
        )
        found = "" if expected is None else f"{_difference(trial.paths, expected)[0]:.0e}"
        size = "" if expected is None else expected.shape[1]
        yield f"| `{path.parent.name}` | {size} | {beside} | {found} | {trial.seconds:.0f} s |"


def others(folders: list[Path]) -> Iterator[str]:
    """A line for each file that does not match, then the counts."""
    tally: Counter[str] = Counter()
    files = sorted(path for folder in folders for path in folder.rglob("*.mod"))
    for path in (path for path in files if _SOLVES.search(path.read_text("latin-1"))):
        if (expected := dynare.run_as_published(path, timeout=120)[0]) is None:
            tally["left out, because Dynare does not run through"] += 1
            continue
        trial, verdict = _solved(path), "refused"
        if trial.paths is not None:
            largest, name = _difference(trial.paths, expected)
            # Dynare stops at residuals of 1e-5, which can be the whole of a difference.
            if (
                not largest <= TOLERANCE
                and (exact := dynare.run_as_published(path, first_line=_TIGHTER)[0]) is not None
            ):
                largest, name = _difference(trial.paths, exact)
            verdict = "match" if largest <= TOLERANCE else "differ"
        tally[verdict] += 1
        if verdict != "match":
            yield f"{path}: {trial.error or f'{name} differs by {largest:.0e} of its scale'}"
    yield "; ".join(f"{count} {verdict}" for verdict, count in tally.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    folders = parser.parse_args().folders
    if not dynare.installed():
        parser.error("this needs Octave and Dynare")
    warnings.simplefilter("ignore")
    for line in epi_mmb(folders[0]) if (folders[0] / "ERT_22_NK").is_dir() else others(folders):
        print(line, flush=True)


if __name__ == "__main__":
    main()
