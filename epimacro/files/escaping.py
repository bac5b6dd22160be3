"""Writing a user's text so that it stays text, in a spreadsheet or in LaTeX."""

import re
from typing import Any

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def inert(cell: Any) -> Any:
    """A CSV cell that no spreadsheet takes for a formula."""
    if not isinstance(cell, str) or re.fullmatch(r"[-+]?[\d.,]*(e[-+]?\d+)?", cell):
        return cell
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) or cell[0] in "\t\r" else cell


def csv_text(frame: Any, index: bool = True) -> str:
    """A data frame as CSV, with every digit kept and all text inert."""
    frame = frame.reset_index() if index else frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        frame[column] = frame[column].map(inert)
    return frame.rename(columns=inert).to_csv(index=False, lineterminator="\n")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)
