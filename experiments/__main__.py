"""python -m experiments [PAPER ...] [--out DIR]"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import epimacro as em
from experiments import cmv, ert, getachew, kubota, li, report

PAPERS = {"ert": ert, "li": li, "kubota": kubota, "getachew": getachew, "cmv": cmv}


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments", description="Regenerate the papers' results."
    )
    parser.add_argument(
        "papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)}; by default, all"
    )
    parser.add_argument("--out", type=Path, default=Path("replication"), help="the folder to write")
    options = parser.parse_args()
    if unknown := set(options.papers) - PAPERS.keys():
        parser.error(f"there is no paper {unknown.pop()!r}; choose from {', '.join(PAPERS)}")
    em.enable_cache()
    warnings.simplefilter("ignore", em.HorizonWarning)
    papers, began = {}, time.perf_counter()
    for name in options.papers or PAPERS:
        print(f"Solving {name} ...", file=sys.stderr)
        papers[name] = PAPERS[name].replicate()
    print("Drawing ...", file=sys.stderr)
    try:
        page = report.write(papers, options.out)
    except (OSError, em.InputError) as error:
        parser.error(str(error))
    print(f"Wrote {page} in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
