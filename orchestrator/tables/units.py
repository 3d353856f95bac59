"""A row of units under a table's header."""

import logging
import re
import unicodedata
from collections.abc import Mapping

from orchestrator.errors import StudyError
from orchestrator.study import Study
from orchestrator.tables.columns import Headings
from orchestrator.tables.csv_in import Table
from orchestrator.tables.numbers import is_missing
from orchestrator.tables.status import failure_word

log = logging.getLogger(__name__)

_VALUE = re.compile(r"(?!1(/.*)?$|10\^)\W?[.,]?\d|[-+]?inf|true|false|#", re.IGNORECASE)  # but 1 and 1/s are units
# Without other columns to go by, a unit must begin with a letter, as in `mm`, `1/s` or `m^2`, and hold no number.
_LONE_UNIT = re.compile(r"(1/)?([^\W\d]|[%°])(?!.*[\s.,=<>~:]\d).*")
_LEFT_OUT = "%s, line %d: left out as a row of units (%s). No number is converted."
_NO_UNIT = ("", "-", "--", "\u2013", "\u2014")
_SYNONYMS = {
    r"(?i)((°|deg(ree)?s?)[ _]?)?celsius": "degC",
    r"(?i)(°|deg(ree)?s?)[ _]?": "deg",
    r"(?i)ohms?|\u03a9": "ohm",
    r"\bsec\b": "s",
    r"\^|\*\*": "",  # `_unit` has already turned m² into m2
}
_ADVICE = (
    "Numbers are not converted. If both are the same unit, spell them alike. Otherwise convert the column. Or write "
    "the study in the table's unit and convert in the deck, as in {{ length / 1000 }}."
)


def without_units(table: Table, study: Study, headings: Headings, output_units: Mapping[str, str]) -> Table:
    """The table without its row of units, if it has one. Raises StudyError for a unit that is not the study's."""
    if not len(table):
        return table
    first = {heading: table.cells(heading)[0].strip() for heading in headings.used}
    units = {heading: unit for heading, cell in first.items() if (unit := _unit(cell))}
    numeric = [headings.inputs[v.name] for v in study.variables if not v.choices] + list(headings.outputs.values())
    if (
        any(_VALUE.match(_unit(cell)) or failure_word(cell) != "ok" for cell in first.values())
        or any(first[headings.inputs[v.name]] in v.choices for v in study.variables)
        or all(is_missing(first[heading]) or first[heading] == "1" for heading in numeric)
        or all(first[headings.inputs[v.name]] == "1" for v in study.variables)
    ):
        return table

    declared = {**output_units, **{objective.name: objective.unit for objective in study.objectives if objective.unit}}
    expected = {headings.inputs[variable.name]: variable.unit for variable in study.variables}
    expected |= {heading: declared.get(name, "") for name, heading in headings.outputs.items()}
    wrong = [h for h, unit in units.items() if (own := _unit(expected.get(h, ""))) and _plain(own) != _plain(unit)]
    if wrong:
        problems = (table.error(0, h, f"the unit is {first[h]!r}, and the study's is {expected[h]!r}") for h in wrong)
        raise StudyError("\n".join([*map(str, problems), _ADVICE]))
    shown = ", ".join(f"{heading} in {unit}" for heading, unit in units.items()) or "none named"
    log.warning(_LEFT_OUT, table.path, table.lines[0], shown)
    columns = [(table.cells(heading), cell) for heading, cell in first.items()]
    # Files that were joined end to end have the row several times.
    return table.select([row for row in range(len(table)) if any(cells[row].strip() != c for cells, c in columns)])


def without_unit(table: Table, heading: str) -> Table:
    """The table without its first row, if this column has a unit there. For a column that is read alone."""
    cell = table.cells(heading)[0].strip() if len(table) else ""
    is_unit = _LONE_UNIT.fullmatch(unit := _unit(cell)) and not _VALUE.match(unit) and failure_word(cell) == "ok"
    if not cell or not (is_unit or cell.strip("[]()") in _NO_UNIT):
        return table
    log.warning(_LEFT_OUT, table.path, table.lines[0], cell)
    return table.select(range(1, len(table)))


def _unit(text: str) -> str:
    """The unit without brackets and with `u` for micro. Empty if the text names no unit."""
    text = unicodedata.normalize("NFKC", text).strip()
    text = (text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text).replace("\u03bc", "u")
    return "" if text in _NO_UNIT or (is_missing(text) and text != "nA") else text


def _plain(unit: str) -> str:
    """One spelling for the synonyms of a unit, such as `°C` and `degC`."""
    for pattern, spelling in _SYNONYMS.items():
        unit = re.sub(pattern, spelling, unit)
    return unit
