"""An Xopt 2 or 3 file, turned into the files of a study. Nothing that it names is imported or run."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from gest_api.vocs import VOCS
from pydantic import ValidationError

from orchestrator.config import yaml12
from orchestrator.config.quoting import quoting_hint
from orchestrator.config.vocs import read_vocs
from orchestrator.errors import StudyError
from orchestrator.gest.vocs import to_block
from orchestrator.gest.xopt_dump import read_dump
from orchestrator.gest.xopt_evaluator import carry_evaluator, count
from orchestrator.tables.csv_out import csv_text

_COUNTERPARTS = {"cnsga": "nsga2", "nsga2": "nsga2", "mggpo": "mg_gpo", "random": "random", "latin_hypercube": "random"}
_EARLIER = "earlier.csv"
_BAD_BLANKS = {"\t": " Indent with spaces, not tabs.", "\xa0": " Replace the no-break spaces with plain ones."}
_INSTEAD = {
    "strict": "a failed evaluation is recorded, and the run goes on",
    "dump_file": "every result is saved in the run directory",
    "xopt_dump_file": "every result is saved in the run directory",
    "data_dump_file": "`orchestrate export` writes the results as CSV",
}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """YAML 1.1, so that the evaluator gets what Xopt gave it, such as True for `yes`. But `1e-6` is a number."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", yaml.SafeLoader.construct_yaml_str)


@dataclass
class Conversion:
    """The study folder that an Xopt file becomes, not yet written."""

    files: dict[Path, Path | str] = field(default_factory=dict)
    """By name in the new folder: the file to copy, or the text to write."""
    notes: list[str] = field(default_factory=list)
    """What was not carried over, or was changed."""


def convert(file: Path) -> Conversion:
    """Translate an Xopt input file or dump into a study."""
    try:
        return _convert(file)
    except RecursionError:
        raise StudyError(f"{file} is nested too deeply, or an alias in it refers to itself.") from None


def _convert(file: Path) -> Conversion:
    xopt, result = _read(file), Conversion()
    if isinstance(xopt.get("xopt"), dict):  # where Xopt 1 kept the keys that are now at the top
        xopt = xopt.pop("xopt") | xopt
    generator, evaluator = xopt.pop("generator", None) or {}, xopt.pop("evaluator", None)
    generator = dict(generator) if isinstance(generator, dict) else {"name": generator}
    vocs = {"vocs": xopt.pop("vocs", None), "generator.vocs": generator.pop("vocs", None)}
    key = next((key for key, block in vocs.items() if block), None)
    if key is None or not isinstance(evaluator, dict) or not isinstance(evaluator.get("function"), str):
        missing = "`vocs`, at the top or under `generator`" if key is None else "`evaluator.function`"
        raise StudyError(f"{file} has no {missing}. --from-xopt reads the files of Xopt 2 and 3.")
    study: dict[str, Any] = {"defaults": [{"simulator": "function"}]}
    try:
        study["vocs"] = _vocs(vocs[key], result.notes)
    except ValidationError as error:
        first = error.errors()[0]
        raise StudyError(f"{file}: {key}.{'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    except (StudyError, ValueError, TypeError, IndexError) as error:
        raise StudyError(f"{file}: {key}: {error}") from None
    carry_evaluator(dict(evaluator), file.absolute().parent, study, result.files, result.notes)
    _generator(generator, study, file.absolute().parent, result.notes)
    _earlier_results(xopt, study, file.absolute().parent, result)
    _budget(xopt, study, result.notes)
    for name, value in xopt.items():
        if value:
            result.notes.append(f"`{name}` is left out{f': {_INSTEAD[name]}' if name in _INSTEAD else ''}.")
    heading = [f"From the Xopt file {file.name}.", *result.notes]
    comments = "".join(f"# {line}\n" for note in heading for line in note.splitlines() if line.isprintable())
    result.files[Path("study.yaml")] = comments + yaml12.dump(json.loads(json.dumps(study, default=list)))
    return result


def _read(file: Path) -> dict[str, Any]:
    try:
        data = file.read_bytes()
        tree = yaml.load(data, _Loader)
    except OSError as error:
        raise StudyError(f"Cannot read {file}: {error.strerror}.") from None
    except yaml.reader.ReaderError:
        raise StudyError(f"{file} is not UTF-8 text. Save the file as UTF-8.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        near = data.splitlines()[max(mark.line - 1, 0) : mark.line + 1] if mark else []
        hint = next((hint for blank, hint in _BAD_BLANKS.items() if blank.encode() in b"".join(near)), "")
        hint = hint or quoting_hint(data.decode(errors="replace"), error)
        raise StudyError(f"{file}{place}: not valid YAML: {getattr(error, 'problem', error)}.{hint}") from None
    if not isinstance(tree, dict):
        raise StudyError(f"{file} must hold `key: value` lines. --from-xopt reads the files of Xopt 2 and 3.")
    return tree


def _vocs(block: Any, notes: list[str]) -> dict[str, Any]:
    if not isinstance(block, dict):
        raise StudyError("it must hold `variables` and `objectives`.")
    sections = {name: block.get(name) or {} for name in ("variables", "objectives", "constraints", "constants")}
    for name, value in block.items():
        if value and name == "observables":
            notes.append("`vocs.observables` is left out: every output is archived anyway.")
        elif value and name not in sections:
            notes.append(f"`vocs.{name}` is left out.")
    constants = dict(sections.pop("constants"))  # Xopt 2 takes a mapping as a constant, and gest-api does not
    vocs = VOCS(**sections)
    for entries, kind, reason in (
        (vocs.objectives, "ExploreObjective", "The objective '{}' is left out: EXPLORE has no counterpart."),
        (vocs.variables, "ContextualVariable", "The contextual variable '{}' is left out: it has no counterpart."),
    ):
        for name in [name for name, entry in entries.items() if type(entry).__name__ == kind]:
            del entries[name]
            notes.append(reason.format(name))
    if not vocs.objectives:
        raise StudyError("there is no objective to MINIMIZE or MAXIMIZE, and a study needs one.")
    spelled = to_block(vocs)
    spelled["constants"] = dict(read_vocs(spelled | {"constants": constants}).constants)
    return {name: section for name, section in spelled.items() if section}


def _generator(generator: dict[str, Any], study: dict[str, Any], folder: Path, notes: list[str]) -> None:
    name = str(generator.pop("name", None) or "")
    keep = "`optimizer=gest` runs Xopt's own generator instead."
    if option := _COUNTERPARTS.get(name):
        study["defaults"].append({"optimizer": option})
        if option != "random" and count(generator.get("population_size")):
            study["optimizer"] = {"population": count(generator.pop("population_size"))}
        notes.append(f"The generator {name} became the optimizer {option}. `optimizer=auto` picks one with a model.")
    elif name:
        notes.append(f"The generator {name} has no counterpart, so the study takes the default optimizer. {keep}")
    point = generator.get("reference_point")
    if isinstance(point, dict) and point.keys() <= study["vocs"]["objectives"].keys():
        study["reference_point"] = generator.pop("reference_point")
    if generator.get("population_file") and (folder / str(generator["population_file"])).is_file():
        study["warm_start"] = str(folder / generator.pop("population_file"))
    if left := [str(key) for key, value in generator.items() if value and not str(key).startswith("supports_")]:
        notes.append(f"These settings of the generator are left out: {', '.join(left)}.")


def _earlier_results(xopt: dict[str, Any], study: dict[str, Any], folder: Path, result: Conversion) -> None:
    """Turn the results of a dump into a warm start. Its CSV file is preferred, since the dump is rounded."""
    data = xopt.pop("data", None)
    if data and xopt.get("data_dump_file") and (csv := folder / str(xopt["data_dump_file"])).is_file():
        result.files[Path(_EARLIER)], study["warm_start"] = csv, _EARLIER
        result.notes.append(f"The results in {csv.name} are copied to {_EARLIER}, as a warm start.")
    elif isinstance(data, dict) and data and all(isinstance(column, dict) for column in data.values()):
        dump = read_dump(data, read_vocs(study["vocs"]))
        total = len(dump.rows)
        result.files[Path(_EARLIER)] = csv_text(list(map(str, data)), (row.values() for row in dump.rows))
        too_few = f"a dump keeps ten decimal places, too few for {', '.join(dump.rounded)}"
        if not dump.usable:
            result.notes.append(
                f"The {total} results are in {_EARLIER} but are no warm start: {too_few}. "
                "Point `warm_start` to a CSV file of `X.data`."
            )
            return
        study["warm_start"] = _EARLIER
        result.notes.append(f"{total - dump.emptied} results are in {_EARLIER}, as a warm start. They cost no budget.")
        if dump.emptied:
            result.notes.append(
                f"{dump.emptied} more are there as designs, to be simulated again within the budget: {too_few} in "
                "those rows. To keep their results, point `warm_start` to a CSV file of `X.data`."
            )
    elif data:
        result.notes.append("`data` is left out: it is not laid out as in a dump.")


def _budget(xopt: dict[str, Any], study: dict[str, Any], notes: list[str]) -> None:
    legacy = {"max_evaluations": xopt.pop("max_evaluations", None)}
    limit = _limit({"conditions": [legacy, xopt.pop("stopping_condition", None)]}, notes)
    if limit is None:
        notes.append("The file sets no number of evaluations. Set `budget`.")
        return
    study["budget"], certain = limit
    if not certain:
        notes.append(
            f"With `logic: and`, Xopt makes at least {study['budget']} evaluations, and goes on until the other "
            "conditions hold too. That number became `budget`: raise it if need be."
        )


def _limit(condition: Any, notes: list[str]) -> tuple[int, bool] | None:
    """The number of evaluations that a stopping condition sets, and whether Xopt is certain to stop there."""
    if isinstance(condition, dict) and isinstance(condition.get("conditions"), list):
        logic = str(condition.get("logic", "or")).lower()
        if logic not in ("and", "or"):
            raise StudyError(f"stopping_condition: `logic` must be `and` or `or`, and is {logic!r:.60}.")
        limits = [_limit(part, notes) for part in condition["conditions"]]
        found = [limit for limit in limits if limit]
        if found and logic == "and":
            return max(number for number, _ in found), all(limit and limit[1] for limit in limits)
        return min([limit for limit in found if limit[1]] or found, default=None)
    if isinstance(condition, dict) and "max_evaluations" in condition:
        if condition.get("count_valid_only"):
            notes.append("`count_valid_only` is left out: a failed evaluation costs budget too.")
        return (number, True) if (number := count(condition["max_evaluations"])) else None
    if condition:
        name = condition.get("name") if isinstance(condition, dict) else condition
        notes.append(f"The stopping condition {name} is left out: a run ends when its budget is spent.")
    return None
