"""A table as Markdown, CSV, LaTeX or HTML. Whatever is in a cell stays text."""

import re
from pathlib import Path

import pandas as pd

from epimacro.errors import unknown_name
from epimacro.files.escaping import csv_text, latex_text
from epimacro.files.writing import write_file
from epimacro.table import Table


def _markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\|<*`\[$])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    rule = "|" + "---|" * len(table.header) + "\n"
    return line(list(table.header)) + rule + "".join(line(list(row)) for row in table.rows)


def _latex(table: Table) -> str:
    header, *rows = (
        " & ".join(map(latex_text, row)) + r" \\" for row in [table.header, *table.rows]
    )
    columns = "l" + "r" * (len(table.header) - 1)
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex_text(table.title)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _csv(table: Table) -> str:
    return csv_text(pd.DataFrame(table.rows, columns=list(table.header)), index=False)


_WRITERS = {"md": _markdown, "csv": _csv, "tex": _latex, "html": Table.html}


def table_text(table: Table, kind: str) -> str:
    """The table as text of that `kind`: `"md"`, `"csv"`, `"tex"` or `"html"`."""
    if kind not in _WRITERS:
        raise unknown_name("format of table", kind, _WRITERS)
    return _WRITERS[kind](table)


def save_table(table: Table, path: str | Path, overwrite: bool = False) -> None:
    """Write the table in the format that `path` ends in: `.md`, `.csv`, `.tex` or `.html`.

    A file that is there is replaced only with `overwrite`.
    """
    write_file(path, table_text(table, Path(path).suffix.lstrip(".").lower()), overwrite)
