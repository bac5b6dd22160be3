"""Cutting the expanded text into Dynare's statements and Matlab's, as one program."""

import re
from typing import NamedTuple

from epimacro.dynare.harmless import REPORT_BLOCKS, REPORTS
from epimacro.dynare.matlab.syntax import Program, parse_words
from epimacro.dynare.matlab.tokens import NAME, Scanner, Word
from epimacro.dynare.source import DynareError, Line, Place

DECLARATIONS = {"var", "varexo", "varexo_det", "parameters", "predetermined_variables"}
DECLARATIONS |= {"model_local_variable", "change_type"}
#: What Dynare's preprocessor reads wherever it stands, before anything runs.
DEFINITIONS = {"model", "model_options", "steady_state_model", "planner_objective"}
DEFINITIONS |= {"ramsey_model", "ramsey_constraints"}
WITH_ERRORS = "perfect_foresight_with_expectation_errors"
SOLVERS = {"perfect_foresight_solver", "simul", f"{WITH_ERRORS}_solver"}
COMMANDS = SOLVERS | {
    "steady",
    "perfect_foresight_setup",
    f"{WITH_ERRORS}_setup",
    "periods",
    "resid",
    "dsample",
}
COMMANDS |= {"initval_file", "histval_file", "load_params_and_steady_state"}
_BLOCKS = {"model", "initval", "endval", "histval", "steady_state_model", "shocks", "mshocks"}
_BLOCKS |= {"ramsey_constraints", "homotopy_setup", *REPORT_BLOCKS}
#: These may follow the last call of the solver, which they cannot change.
STOCHASTIC = re.compile(
    r"stoch_simul|estimation|osr(_params)?|identification|forecast|(\w+_)?shock_decomposition"
    r"|(plot_)?conditional_forecast|calib_smoother|dynare_sensitivity|method_of_moments"
    r"|send_(endogenous_variables|exogenous_variables|irfs)_to_workspace"
)
_UNSUPPORTED = re.compile(
    r"ramsey_policy|discretionary_policy|extended_path|external_function|(log_)?trend_var"
    r"|model_(replace|remove)|var_remove|occbin_(constraints|setup|solver)|smoother2histval|sigma_e"
    r"|pac_(model|target_info)|var_model|var_expectation_model|trend_component_model"
    r"|conditional_forecast_paths|sbvar|ms_(estimation|simulation)|bvar_(density|forecast)"
)
_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*|%[^\n]*|/\*.*?\*/|\.\.\.)|'[^'\n]*'|\"[^\"\n]*\"|\$[^$\n]*\$|\w+|/\*|.",
    re.S,
)
_ABOUT_SYMBOL = re.compile(r"\$[^$]*\$|\((?:'[^']*'|\"[^\"]*\"|[^)'\"])*\)")
_ASSIGNS = re.compile(r"\s*=(?!=)")
_AS_MATLAB = re.compile(r"\s*\(\s*M_\b|\.[A-Za-z(]")
_RESID = re.compile(r"resid([ \t]*\([^()\n]*\))?")
_PERIODS = re.compile(r"periods\s*=\s*\d+\s*;")


class Command(NamedTuple):
    """One of Dynare's statements. `word` is its keyword, or "=" for a parameter's assignment."""

    word: str
    text: str
    places: list[Place]


class Split(NamedTuple):
    program: Program
    commands: list[Command]
    #: Lines on which Matlab comes first, so that Dynare takes the rest of them for Matlab too.
    mixed: set[Place]


def split(lines: list[Line]) -> Split:
    scanner, words, declared, mixed = Scanner(lines, True), list[Word](), set[str](), set[Place]()
    position, matlab_line, verbatim = 0, -1, 0
    while (start := scanner.next_statement(position)) is not None:
        line, name = scanner.line_at(start), NAME.match(scanner.text, start)
        word = "" if verbatim or not name else _keyword(name, declared, lines[line].place)
        if word == "=" and line == matlab_line:
            mixed.add(lines[line].place)
        elif word == "verbatim":
            position, verbatim = start + len(word), 1
            continue
        elif word:
            text, position = _dynare_statement(scanner, start, word)
            if word in DECLARATIONS:
                declared.update(NAME.findall(_ABOUT_SYMBOL.sub("", text))[1:])
            words.append(
                Word("DYNARE", Command(word, text, scanner.places(start, position - 1)), start)
            )
            continue
        found, position = scanner.statement(start)
        if verbatim:
            opens = found[0].type in ("IF", "FOR", "WHILE", "SWITCH", "TRY")
            verbatim += opens - (found[0].type == "_END")
            if not verbatim:
                continue
        words += found
        matlab_line = scanner.line_at(position)
    if verbatim:
        raise DynareError(lines[-1].place, "A verbatim block has no end;")
    commands = [word.value for word in words if word.type == "DYNARE"]
    return Split(parse_words(words, scanner), commands, mixed)


def _keyword(name: re.Match[str], declared: set[str], place: Place) -> str:
    word, text = name[0].lower(), name.string
    if _ASSIGNS.match(text, name.end()) and not _PERIODS.match(text, name.start()):
        return "=" if name[0] in declared else ""
    if _AS_MATLAB.match(text, name.end()) and word != "planner_objective":
        return ""
    if _UNSUPPORTED.fullmatch(word):
        raise DynareError(place, f"{name[0]} is not supported.")
    known = DECLARATIONS, DEFINITIONS, COMMANDS, _BLOCKS, REPORTS, ["verbatim"]
    return word if any(word in names for names in known) or STOCHASTIC.fullmatch(word) else ""


def _dynare_statement(scanner: Scanner, start: int, word: str) -> tuple[str, int]:
    """Its text without comments, and where it stops."""
    if found := _RESID.match(scanner.text, start) if word == "resid" else None:
        return "resid;", found.end()
    pieces, previous = list[str](), ""
    for token in _TOKEN.finditer(scanner.text, start):
        piece = " " + "\n" * token[0].count("\n") if token["comment"] else token[0]
        if piece == "/*":
            raise scanner.mistake(token.start(), "This comment is never closed,")
        opens_entry = word in ("shocks", "mshocks") and previous == ";"
        keyword = piece.lower() == "end" or opens_entry or (not pieces and word != "=")
        pieces.append(piece.lower() if keyword else piece)
        if piece == ";" and (word not in _BLOCKS or previous == "end"):
            return "".join(pieces), token.end()
        previous = pieces[-1].strip() or previous
    what = (
        "This block has no end;" if word in _BLOCKS else "This statement has no closing semicolon."
    )
    raise DynareError(scanner.places(start, start)[0], what)
