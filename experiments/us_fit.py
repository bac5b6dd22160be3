"""Li's model fitted to US deaths and card spending: python -m experiments.us_fit DATA_FOLDER"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import epimacro as em

SPECIFICATION = Path(__file__).with_suffix(".toml")


def run(data: Path) -> em.Fit:
    fit = em.calibrate(SPECIFICATION, data=data)
    assert isinstance(fit, em.Fit)
    return fit


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.us_fit", description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder of the three files that docs/calibration.md names"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("replication/us-fit"), help="the folder to write"
    )
    options, began = parser.parse_args(), time.perf_counter()
    try:
        with warnings.catch_warnings(
            record=True, action="always", category=em.EpimacroWarning
        ) as caught:
            fit = run(options.data)
        fit.plot(options.out / "figure.png")
        em.save_scenario(fit.scenario, options.out / "fitted.toml", overwrite=True)
    except em.EpimacroError as error:
        parser.error(str(error))
    for note in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Note: {note}", file=sys.stderr)
    print(fit.table(), fit.score_table(), *fit.warnings, sep="\n\n")
    print(f"\nWrote {options.out} in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
