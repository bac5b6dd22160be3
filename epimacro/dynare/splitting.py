"""Cutting the expanded text into Dynare's statements and Matlab's, without comments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from epimacro.dynare.source import DynareError, Line, Place

DECLARATIONS = {
    "var",
    "varexo",
    "varexo_det",
    "parameters",
    "predetermined_variables",
    "model_local_variable",
}
BLOCKS = {"model", "initval", "endval", "histval", "steady_state_model", "shocks", "mshocks"}
SOLVERS = {"perfect_foresight_solver", "simul"}
COMMANDS = SOLVERS | {"steady", "perfect_foresight_setup", "periods"}
#: Dynare's commands that only print, draw, save or guide its own solver.
REPORTS = re.compile(
    r"check|resid|model_diagnostics|model_info|rplot|dynasave|dynatype|save_params_and_steady_state"
    r"|write_latex_\w+|collect_latex_files|print_bytecode_\w+|send_\w+_to_workspace|set_time|varobs|homotopy_setup"
)
STOCHASTIC = re.compile(
    r"stoch_simul|estimation|estimated_params\w*|extended_path|osr\w*|optim_weights|identification|forecast"
    r"|\w*shock_decomposition|\w*conditional_forecast\w*|calib_smoother|dynare_sensitivity|method_of_moments"
    r"|discretionary_policy|occbin_\w+|Sigma_e|sbvar|ms_\w+|bvar_\w+"
)
UNSUPPORTED = re.compile(
    r"ramsey_\w+|planner_objective|evaluate_planner_objective|external_function|(log_)?trend_var|change_type"
    r"|(init|hist)val_file|load_params_and_steady_state|model_(replace|remove|options)|var_remove|epilogue"
    r"|perfect_foresight_with_\w+|pac_\w+|var_model|var_expectation_model|trend_component_model"
)
_WORD = re.compile(r"[A-Za-z_]\w*", re.A)
_COMMENT = r"//[^\n]*|%[^\n]*|/\*.*?(?:\*/|\Z)"
_BLANK = re.compile(rf"(?:[\s;,]+|{_COMMENT})*", re.S)
_DYNARE_TOKEN = re.compile(
    rf"(?P<comment>{_COMMENT}|\.\.\.)|'[^'\n]*'|\"[^\"\n]*\"|\$[^$\n]*\$|\w+|.", re.S
)
_MATLAB_TOKEN = re.compile(
    rf"(?P<comment>{_COMMENT}|\.\.\.[^\n]*\n)|(?<![\w)\]}}'.])'(?:[^'\n]|'')*'|\"[^\"\n]*\"|\w+|.",
    re.S,
)


class Statement(NamedTuple):
    """`word` is the Dynare keyword that opens it, or is empty for Matlab and for assignments."""

    word: str
    text: str
    places: list[Place]

    @property
    def place(self) -> Place:
        return self.places[0]


def split(lines: list[Line]) -> Iterator[Statement]:
    text, position, line = "\n".join(line.text for line in lines), 0, 0
    declared: set[str] = set()
    while True:
        start = _BLANK.match(text, position).end()  # type: ignore[union-attr]
        if (
            (opened := text.rfind("/*", position, start)) >= 0
            and start == len(text)
            and _is_open(text, position)
        ):
            raise DynareError(
                lines[line + text.count("\n", position, opened)].place,
                "This comment is never closed.",
            )
        if start == len(text):
            return
        line += text.count("\n", position, start)
        first = match[0] if (match := _WORD.match(text, start)) else ""
        assigns = bool(re.compile(r"\s*=(?!=)").match(text, start + len(first)))
        word = "" if assigns and first not in ("Sigma_e",) else _keyword(first, lines[line].place)
        if word == "verbatim":
            word, (cleaned, position) = "", ("verbatim", start + len(word))
        elif word or (assigns and first in declared):
            cleaned, position = _dynare_statement(
                text, start, word in BLOCKS or word == "homotopy_setup", lines[line].place
            )
        else:
            cleaned, position = _matlab_statement(text, start)
        if word in DECLARATIONS:
            declared.update(_WORD.findall(re.sub(r"\$[^$]*\$|'[^']*'|\"[^\"]*\"", "", cleaned)))
        last = line + text.count("\n", start, position)
        yield Statement(
            word, word + cleaned[len(word) :], [source.place for source in lines[line : last + 1]]
        )
        line = last


def _is_open(text: str, position: int) -> bool:
    *_, last = re.compile(_COMMENT, re.S).findall(text, position)
    return last.startswith("/*") and not last.endswith("*/")


def _keyword(first: str, place: Place) -> str:
    if STOCHASTIC.fullmatch(first):
        raise DynareError(
            place,
            f"{first} is not supported: epimacro solves perfect-foresight models, "
            "not stochastic ones.",
        )
    word = first.lower()
    if UNSUPPORTED.fullmatch(word):
        hint = (
            " For optimal policy, use epimacro optimize."
            if word.startswith(("ramsey", "planner"))
            else ""
        )
        raise DynareError(place, f"{first} is not supported.{hint}")
    return (
        word
        if word in {*DECLARATIONS, *BLOCKS, *COMMANDS, "verbatim"} or REPORTS.fullmatch(word)
        else ""
    )


def _blanked(token: re.Match[str]) -> str:
    return " " + "\n" * token[0].count("\n") if token["comment"] else token[0]


def _dynare_statement(text: str, start: int, is_block: bool, place: Place) -> tuple[str, int]:
    pieces, previous = [], ""
    for token in _DYNARE_TOKEN.finditer(text, start):
        piece = _blanked(token)
        pieces.append("end" if piece.lower() == "end" else piece)
        if piece == ";" and (not is_block or previous == "end"):
            return "".join(pieces), token.end()
        previous = pieces[-1].strip() or previous
    raise DynareError(
        place, "This block has no end;" if is_block else "This statement has no closing semicolon."
    )


def _matlab_statement(text: str, start: int) -> tuple[str, int]:
    """Up to a semicolon, comma or line end outside all brackets."""
    pieces: list[str] = []
    round_depth = square_depth = 0
    for token in _MATLAB_TOKEN.finditer(text, start):
        piece = token[0]
        ends_line = piece == "\n" and square_depth <= 0
        if ends_line or (piece in ";," and round_depth <= 0 and square_depth <= 0):
            return "".join(pieces).strip(), token.start()
        round_depth += (piece == "(") - (piece == ")")
        square_depth += (piece in "[{") - (piece in "]}")
        pieces.append(" " if token["comment"] else piece)
    if square_depth > 0:
        return "[ that is never closed", len(text)
    return "".join(pieces).strip(), len(text)
