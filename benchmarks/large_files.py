"""How the time and memory of reading a data file grow with its rows."""

import gzip
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.processes import run
from benchmarks.timing import Row, duration

SMALL, LARGE, DAYS = 100_000, 1_000_000, 1000
#: Ten times the rows may take this many times as long, and as much memory.
MOST_GROWTH = 12
_WRITE = """
import sys
from benchmarks.large_files import write
write(sys.argv[1], int(sys.argv[2]))
"""
# Linux's own figures, since the peak that `resource` gives counts the parent's.
_READ = """
import json, re, sys, time
import openpyxl, pyarrow.parquet
from epimacro import InputError, read_series
def megabytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
before, began = megabytes("VmRSS"), time.perf_counter()
try:
    total = read_series(sys.argv[1], "deaths", sum=True).values.sum()
except InputError as error:
    total = str(error)[-14:]
print(json.dumps([time.perf_counter() - began, megabytes("VmHWM") - before, total]))
"""


def write(name: str, rows: int) -> None:
    """Places by days, with a different count in every row."""
    import numpy as np
    import openpyxl
    import pandas as pd

    path, index = Path(name), np.arange(rows)
    if path.stem == "stray":
        book = openpyxl.Workbook()
        for row in (["date", "deaths"], ["2030-01-01", 1]):
            book.active.append(row)
        book.active["XFD1048576"] = "x"
        book.save(path)
        return
    if path.name == "oversized.csv.gz":
        path.write_bytes(gzip.compress(b"0" * 10**7) * 200)
        return
    days = (np.datetime64("2030-01-01") + index % DAYS).astype(str)
    table = pd.DataFrame({"date": days, "place": [f"P{k}" for k in index // DAYS], "deaths": index})
    writers: dict[str, Callable[[], None]] = {
        ".parquet": lambda: table.to_parquet(path),
        ".json": lambda: table.to_json(path, orient="records"),
        ".xlsx": lambda: table.to_excel(path, index=False),
    }
    writers.get(path.suffix, lambda: table.to_csv(path, index=False))()


def _measured(name: str, rows: int) -> tuple[float, float, Any]:
    """Seconds, the megabytes added to the process, and the sum read or the end of the error."""
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, name))
        run([sys.executable, "-c", _WRITE, file, str(rows)], folder)
        tries = 1 if name.endswith("xlsx") and rows == LARGE else 3
        found = [
            json.loads(run([sys.executable, "-c", _READ, file], folder)[2]) for _ in range(tries)
        ]
    return min(found, key=lambda figures: figures[0])


def reading() -> Iterator[Row]:
    if sys.platform != "linux":
        yield Row("Reading large files", "", "skipped: it needs Linux")
        return
    for kind in ("csv", "csv.gz", "parquet", "json", "xlsx"):
        small, large = (_measured(f"table.{kind}", rows) for rows in (SMALL, LARGE))
        time, memory = large[0] / small[0], large[1] / small[1]
        yield Row(
            f"Reading a million rows of {kind}",
            "100,000 rows",
            f"{time:.1f} times ({duration(large[0])}); memory {memory:.1f} "
            f"times ({large[1]:.0f} MB)",
            f"at most {MOST_GROWTH} times",
            max(time, memory) <= MOST_GROWTH and large[2] == LARGE * (LARGE - 1) / 2,
        )
    for name, work, expected in (
        ("stray.xlsx", "Reading a workbook with a stray cell in XFD1048576", 1),
        ("oversized.csv.gz", "Refusing a file that unpacks to 2 GB", "limit of 1 GB."),
    ):
        seconds, memory, total = _measured(name, 0)
        yield Row(
            work,
            "",
            f"{duration(seconds)}, {memory:.0f} MB",
            "under 50 MB",
            memory < 50 and total == expected,
        )
