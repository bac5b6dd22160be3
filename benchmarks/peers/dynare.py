"""Runs a .mod file in Dynare, under Octave."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

DYNARE = Path(os.environ.get("DYNARE_MATLAB", "/usr/lib/dynare/matlab"))
_EXACT_STEADY_STATE = "options_.solve_tolf = 1e-11;\n"
# Dynare stops at residuals of 1e-5. Asking for less from the start makes its loops stall.
# It takes no step from residuals below 1.5e-8, so a nudge makes room for one last, exact step.
_POLISH = """
options_.dynatol.f = 1e-9;
options_.lmmcp.TolFun = 1e-24;
perfect_foresight_solver(no_homotopy);
inside = M_.maximum_lag + (1:options_.periods);
oo_.endo_simul(:, inside) = oo_.endo_simul(:, inside)*(1 + 1e-7*~options_.lmmcp.status);
perfect_foresight_solver(no_homotopy);
"""
_SAVE = """
file = fopen('paths.csv', 'w');
names = M_.endo_names(1:M_.orig_endo_nbr);
fprintf(file, '%s\\n', strjoin(names', ','));
fclose(file);
solved = oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + (1:options_.periods))';
if oo_.deterministic_simulation.status
  dlmwrite('paths.csv', solved, '-append', 'precision', '%.12g');
end
"""
_DRAWING = """area axis bar box figure gca gcf get grid hold legend line nexttile orient plot print
rplot saveas set sgtitle subplot suptitle text tiledlayout title xlabel xlim xline xticks ylabel
ylim yline"""


def installed() -> bool:
    return bool(shutil.which("octave")) and DYNARE.is_dir()


def run(
    source: Path, defines: Sequence[str] = (), solver: str | None = None, polish: bool = True
) -> tuple[pd.DataFrame, str]:
    """Dynare's paths from period 1, and its output. `solver` replaces the file's call of it."""
    text = source.read_text(encoding="latin-1")
    if solver:
        text = text.replace("perfect_foresight_solver;", solver)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(source.parent, Path(scratch, "run")))
        (folder / "model_run.mod").write_text(
            _EXACT_STEADY_STATE + text + _POLISH * polish + _SAVE, encoding="utf-8"
        )
        script = f"addpath {DYNARE}; dynare model_run nolog {' '.join(f'-D{d}' for d in defines)}"
        done = subprocess.run(
            ["octave", "--no-gui", "-q", "--eval", script],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
            timeout=600,
        )
        saved = folder / "paths.csv"
        if not saved.exists() or (paths := pd.read_csv(saved)).empty:
            raise RuntimeError(
                f"Dynare did not solve {source.name}:\n{done.stdout[-1500:]}{done.stderr[-800:]}"
            )
    return paths, done.stdout


def timed(source: Path, guess: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Dynare's paths, and its solver's best time from `guess` at its own tolerance of 1e-5."""
    rows = "; ".join(" ".join(f"{value:.15g}" for value in guess[name]) for name in guess)
    solver = f"""
guess = [{rows}];
times = [];
for attempt = 1:5
  oo_.endo_simul(1:{guess.shape[1]}, M_.maximum_lag + (1:{len(guess)})) = guess;
  clock = tic;
  perfect_foresight_solver(no_homotopy);
  times(attempt) = toc(clock);
end
fprintf('BEST %g\\n', min(times));
"""
    paths, output = run(source, solver=solver, polish=False)
    return paths, float(output.partition("BEST ")[2].split()[0])


def run_as_published(
    source: Path,
    copied: Sequence[Path] = (),
    before: str = "",
    after: str = "",
    flags: str = "",
    first_line: str = "",
    timeout: float = 300,
) -> tuple[pd.DataFrame | None, str]:
    """Dynare's paths for a file under its own name, or None, and its output.

    It runs in a copy of the folder, with the `copied` folders' files beside it, between two pieces
    of Matlab. Functions that draw do nothing, since Octave may have no display.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(source.parent, Path(scratch, "run")))
        for other in copied:
            shutil.copytree(other, folder, dirs_exist_ok=True)
        (folder / source.name).write_bytes(first_line.encode() + source.read_bytes())
        for name in _DRAWING.split():
            stub = f"function varargout = {name}(varargin), varargout = cell(1, nargout); end"
            Path(scratch, f"{name}.m").write_text(stub)
        script = f"""addpath {DYNARE}; warning off; dynare_config; addpath {scratch}; {before}
            dynare {source.stem} nolog nograph noclearall nopathchange {flags}
            {after}
            {_SAVE}"""
        try:
            output = subprocess.run(
                ["octave", "--no-gui", "-q", "--eval", script],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
                timeout=timeout,
            ).stdout
        except subprocess.TimeoutExpired:
            return None, ""
        saved = folder / "paths.csv"
        paths = pd.read_csv(saved) if saved.exists() else None
    return None if paths is None or paths.empty else paths, output
