"""Stores Dynare's solutions of the example files: python -m tests.make_dynare_results

Needs Octave and Dynare (Debian's `dynare` package). The tests read only what this writes.
"""

import subprocess
import sys
from pathlib import Path

from benchmarks.peers import dynare

EXAMPLES = Path(__file__).parents[1] / "examples" / "dynare"
RESULTS = Path(__file__).parent / "data" / "dynare"
CASES = {
    **{path.stem: (path.name, {}) for path in sorted(EXAMPLES.glob("*.mod"))},
    "zero_bound_mcp": ("zero_bound.mod", {"mcp": 1}),
    "sectors_five": ("sectors.mod", {"K": 5}),
}
# Dynare cannot solve ert.mod from its flat guess, so it is led there in steps.
STEPS = """
full = [pi_1 pi_2 pi_3];
for share = 0.5:0.01:1
  set_param_value('pi_1', share*full(1));
  set_param_value('pi_2', share*full(2));
  set_param_value('pi_3', share*full(3));
  perfect_foresight_solver;
end
"""

SNIPPETS = RESULTS / "snippets.txt"


def snippets():
    """Each line sets `r`, and may use `p`."""
    return [line for line in SNIPPETS.read_text().splitlines() if line and line[0] != "%"]


def store_octaves_answers():
    shown = "printf('%s\\n', jsonencode({size(r), sprintf('%.17g ', double(r))}))"
    script = "\n".join(f"clear; p = 1.5; {line}\n{shown}" for line in snippets())
    command = ["octave", "--no-gui", "-q"]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
    SNIPPETS.with_suffix(".jsonl").write_text(done.stdout)


if __name__ == "__main__":
    for case in sys.argv[1:] or [*CASES, "snippets"]:
        if case == "snippets":
            store_octaves_answers()
            continue
        file, defines = CASES[case]
        flags = [f"{name}={value}" for name, value in defines.items()]
        paths, _ = dynare.run(EXAMPLES / file, flags, STEPS if case == "ert" else None)
        paths.to_csv(RESULTS / f"{case}.csv", index=False)
        print(case, len(paths), "periods")
