"""Damaged Dynare, Matlab and .mat files, for a bounded time: python -m benchmarks.fuzz

A clear error is the only way to fail. Any other exception ends the run, and names its seed.
"""

import argparse
import io
import random
import re
import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import count, takewhile
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.sparse import csc_array

from epimacro.dynare.matlab.library import LIBRARY
from epimacro.dynare.reader import read_blueprint
from epimacro.errors import InputError

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data" / "dynare"
KINDS = ("dynare", "matlab", "mat")
_HOST = """var y; varexo e; parameters a p; a = 0.5; p = 1.5;
model; y = a*y(-1) + p*e; end;
perfect_foresight_setup(periods=3);
{}
perfect_foresight_solver;
"""
_ARGUMENTS = "p|-1|0|2|1e9|NaN|Inf|[]|[1 p]|[1;p]|eye(2)*p"
_ARGUMENTS += "|ones(2,2,2)|'a'|''|{}|{'a',1}|M_|@sin|true|zeros(0,3)"
_STATE = (
    "M_|oo_|options_|M_.params|oo_.endo_simul|oo_.exo_simul|oo_.steady_state|M_.det_shocks|ys0_"
)
_STATE += (
    "|M_.endo_histval|options_.periods|options_.lmmcp|oo_.initval_series|options_.simul|oo_.pfwee"
)
_COMMANDS = (
    "steady;|simul;|resid;|dyn2vec;|x = oo_.endo_simul(1);|shocks; var e; periods 1; values 1; end;"
)


def _tokens(text: str) -> list[str]:
    return re.findall(r"\w+|.", text, re.S)


@cache
def _models() -> list[Path]:
    return sorted([*DATA.glob("*/**/*.mod"), *(ROOT / "examples" / "dynare").glob("*.mod")])


def _mutated(draw: random.Random, text: str, donor: str) -> str:
    tokens = _tokens(text)
    for _ in range(draw.randint(1, 3)):
        place = draw.randint(0, len(tokens))
        tokens[place : place + draw.randint(0, 3)] = draw.choices(
            _tokens(donor), k=draw.randint(0, 2)
        )
    return "".join(tokens)


def _dynare(draw: random.Random, folder: Path) -> Path:
    model, donor = draw.choices(_models(), k=2)
    shutil.copytree(model.parent, folder, dirs_exist_ok=True)
    target = folder / draw.choice([model.name, *sorted(x.name for x in model.parent.glob("*.m"))])
    texts = (path.read_text("latin-1") for path in (target, donor))
    target.write_text(_mutated(draw, *texts), encoding="utf-8")
    return folder / model.name


def _matlab(draw: random.Random, folder: Path) -> Path:
    lines, values = (DATA / "snippets.txt").read_text().splitlines(), _ARGUMENTS.split("|")
    arguments = ", ".join(draw.choices(values, k=draw.randint(0, 3)))
    sign = draw.choice(["+", "*", "/", "\\", "^", ":", "==", "&&", ",", ";"])
    field, command = (draw.choice(listed.split("|")) for listed in (_STATE, _COMMANDS))
    code = draw.choice(
        [
            _mutated(draw, *draw.choices(lines, k=2)),
            f"r = {draw.choice(sorted(LIBRARY))}({arguments});",
            f"r = [{sign.join(draw.choices(values, k=2))}];",
            f"r = {draw.choice(values)}; r({arguments}) = {draw.choice(values)};",
            f"r = {draw.choice(values)}; r = r({arguments});",
            f"{field} = {draw.choice(values)};\n{command}\nr = 1;",
        ]
    )
    (folder / "code.mod").write_text(_HOST.format(f"{code}\na = numel(r);"))
    return folder / "code.mod"


def _mat(draw: random.Random, folder: Path) -> Path:
    saved = io.BytesIO()
    cells = np.array([1.0, "b", np.array([True])], object)
    savemat(
        saved, {"x": np.eye(2), "s": {"c": cells, "n": 2j}, "t": "text", "z": csc_array(np.eye(2))}
    )
    content = bytearray(saved.getvalue())
    for _ in range(draw.randint(1, 3)):
        content[draw.randrange(124, len(content))] = draw.choice(
            [draw.randrange(20), draw.randrange(256)]
        )
    (folder / "data.mat").write_bytes(content)
    uses = "load data\nr = x(1) + z(1) + numel(t) + numel(s.c{2});\na = r;"
    (folder / "code.mod").write_text(_HOST.format(uses))
    return folder / "code.mod"


def fuzz(kind: str, seeds: Iterable[int], scratch: Path) -> Iterator[tuple[str, float]]:
    """Whether each seed's file was read or refused, and the seconds that took."""
    for seed in seeds:
        shutil.rmtree(folder := scratch / "fuzzed", ignore_errors=True)
        folder.mkdir()
        path = {"dynare": _dynare, "matlab": _matlab, "mat": _mat}[kind](
            random.Random(seed), folder
        )
        began, outcome = time.perf_counter(), "read"
        try:
            with warnings.catch_warnings(action="error"):
                read_blueprint(path, {})
        except Exception as error:
            if not isinstance(error, InputError) or not re.match(r"\S+\.(mod|m|inc)\b", str(error)):
                error.add_note(f"This is seed {seed} of {kind}.")
                raise
            outcome = "refused"
        yield outcome, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each kind of file")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    print("| Damaged | Files | Read | Refused clearly | Slowest |\n|---|---|---|---|---|")
    for kind in KINDS:
        end = time.monotonic() + options.seconds
        seeds = takewhile(lambda _, end=end: time.monotonic() < end, count(options.first_seed))  # type: ignore[misc]
        with tempfile.TemporaryDirectory() as scratch:
            outcomes, seconds = zip(*fuzz(kind, seeds, Path(scratch)), strict=True)
        tally = Counter(outcomes)
        print(
            f"| {kind} | {len(outcomes):,} | {tally['read']:,} | "
            f"{tally['refused']:,} | {max(seconds):.1f} s |"
        )


if __name__ == "__main__":
    main()
