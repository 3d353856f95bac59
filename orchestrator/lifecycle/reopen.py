"""Opening a run to carry it on: what may change, and what must not have."""

import contextlib
import copy
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.archive.directory import CONFIG, RunDirectory, shown_config
from orchestrator.archive.journal import Record
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from orchestrator.config.compose import Source, absolute, compose
from orchestrator.config.fidelity import level_configs, read_levels
from orchestrator.config.groups import read_choices
from orchestrator.config.normalize import normalize_vocs
from orchestrator.config.overrides import Override, parse_override
from orchestrator.config.settings import read_settings
from orchestrator.config.suggest import refuse_unknown
from orchestrator.config.vocs import read_study, read_vocs
from orchestrator.errors import StudyError
from orchestrator.execution import resources
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.status import refuse_second_job
from orchestrator.lifecycle.create import describe_simulator, stamp
from orchestrator.lifecycle.plan import CALLABLE, Plan, cluster_block, make_plan
from orchestrator.study import Study

log = logging.getLogger(__name__)

CHANGEABLE = ("budget", "workers", "timeout", "retries", "grace", "reference_point", "stop", "model", "cluster")
_SEARCH = ("vocs", "formulas", "fidelity")
_RESOURCES = ("cpus", *resources.KEYS)
_SEARCH_CHANGED = (
    "A run cannot change what it searches. Undo that, or start a new run from these results with warm_start={}."
)
_AS_RECORDED = "To carry on with the run's own copies, add --as-recorded."


@contextlib.contextmanager
def reopened_run(
    path: Path,
    overrides: Sequence[str] = (),
    *,
    study: Path | None = None,
    retry_failed: bool = False,
    as_recorded: bool = False,
    keep_stop_request: bool = False,
) -> Iterator[RunDirectory]:
    """Lock an existing run, apply the changes that a resume allows, and yield it."""
    refuse_second_job(absolute(path))
    with RunDirectory.open(absolute(path), keep_stop_request=keep_stop_request) as run:
        state, recorder = run.state, Recorder(run)
        header = {key: value for key, value in state.header.items() if key not in ("n", "crc")}
        config = copy.deepcopy(header["config"])
        changes = _edits_of_config(run.path, state) + [parse_override(argument) for argument in overrides]
        if study is not None:
            for_study = [argument for argument in overrides if parse_override(argument).within("simulator")]
            header |= _take_study(run, study, for_study, config)
            changes = [change for change in changes if not change.within("simulator")]
        else:
            _refuse_edits(run, config, originals=not as_recorded)
        _apply(changes, config, run.path, Source(**header["source"]))
        header["config"], lowered = config, config["budget"] < state.budget
        if study is not None or config != state.header["config"]:
            recorder.change_study(header | stamp())
        if any(change.within("reference_point") for change in changes):
            recorder.fix_reference_point()

        failures = [row.id for row in state.evaluations.values() if row.status != "ok" and row.source == "simulated"]
        if failures and (retry_failed or (state.ending or {}).get("all_failed")):
            log.info("%d failed evaluations will run again, at no further cost to the budget.", len(failures))
            recorder.reopen(failures)
        if state.left < 0 and (lowered or not state.study.levels):  # measured costs may have risen after the fact
            raise StudyError(
                f"budget is {state.budget}, but {state.spending.total:g} evaluations have already finished."
            )
        run.save_config()
        yield run


def changed_config(path: Path, overrides: Sequence[str]) -> dict[str, Any]:
    """The config that `reopened_run` would go by, the simulator's aside. Nothing is written."""
    state = RunState.read(path)
    config: dict[str, Any] = copy.deepcopy(state.header["config"])
    changes = _edits_of_config(path, state) + [parse_override(argument) for argument in overrides]
    _apply([c for c in changes if not c.within("simulator")], config, path, Source(**state.header["source"]))
    return config


def _apply(changes: list[Override], config: dict[str, Any], path: Path, source: Source) -> None:
    before = copy.deepcopy(config)
    for change in changes:
        if change.key == "cluster" and not isinstance(change.value, dict):
            _switch_cluster(config, str(change.value), source)
    for change in changes:
        refuse_unknown([change.key.split(".")[0]], {*config, *CHANGEABLE, *_SEARCH})
        if change.key in ("simulator", "optimizer") and change.value == _choices(config)[change.key]:
            continue
        for name in before["vocs"]["variables"]:
            if change.key == f"vocs.variables.{name}.tolerance":
                _set_tolerance(config, name, None)  # a bare range has no keys
        if change.key != "cluster":
            change.apply(config)
        elif isinstance(change.value, dict):
            config["cluster"] |= change.value
    for key, old, new in _differences(_settled(before), _settled(config)):
        change = Override(key)
        if change.within(*_SEARCH):
            raise StudyError(f"{key} was {old}, and is now {new}. {_SEARCH_CHANGED.format(path)}")
        if change.within("simulator"):
            raise StudyError(f"{key} was {old}, and is now {new}. To change the simulator, add `--study FILE`.")
        if not change.within(*CHANGEABLE, "defaults"):
            raise StudyError(
                f"{key} cannot change on a resume; only {', '.join(CHANGEABLE)} can. "
                f"Start a new run from these results with warm_start={path}."
            )
    read_vocs(config["vocs"])  # refuses a bad tolerance
    if isinstance(point := config.get("reference_point"), dict):  # an objective that is set to null is derived again
        refuse_unknown(point, [o.name for o in read_vocs(config["vocs"]).objectives], "reference_point.")
        point = {name: value for name, value in point.items() if value is not None}
    config["reference_point"] = point
    config |= read_settings(config).model_dump(include=set(CHANGEABLE))
    if config.get("fidelity"):
        config["fidelity"] = read_levels(config)
        for level in level_configs(config):
            resources.read_resources(level["simulator"], object, read_settings(level).simulator.cpus)
    config["cluster"] = cluster_block(config["cluster"])


def _settled(config: Mapping[str, Any]) -> dict[str, Any]:
    """Without what a resume may change of the search: tolerances, and a fidelity level's timeout and resources."""
    if isinstance(vocs := config.get("vocs"), dict) and isinstance(variables := vocs.get("variables"), dict):
        config = {**config, "vocs": vocs | {"variables": {n: _without_tolerance(v) for n, v in variables.items()}}}
    if not isinstance(levels := config.get("fidelity"), dict):
        return dict(config)
    settled = {}
    for name, entry in levels.items():
        own = entry.get("simulator") or {} if isinstance(entry, dict) else None
        if isinstance(own, dict):
            entry = entry | {"timeout": None, "simulator": {k: v for k, v in own.items() if k not in _RESOURCES}}
        settled[name] = entry
    return dict(config) | {"fidelity": settled}


def _without_tolerance(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    rest = {key: value for key, value in entry.items() if key != "tolerance"}
    return rest["range"] if rest.keys() == {"range"} else rest


def _set_tolerance(config: dict[str, Any], name: str, tolerance: Any) -> None:
    entry = (variables := config["vocs"]["variables"])[name]
    variables[name] = (entry if isinstance(entry, dict) else {"range": entry}) | {"tolerance": tolerance}


def _take_tolerances(plan: Plan, config: dict[str, Any]) -> None:
    for name, entry in plan.config["vocs"]["variables"].items():
        if isinstance(entry, dict) and "tolerance" in entry:
            _set_tolerance(config, name, entry["tolerance"])


def _choices(config: Mapping[str, Any]) -> dict[str, str]:
    return read_choices(config["defaults"], CONFIG)


def _choose(config: dict[str, Any], group: str, option: str) -> None:
    config["defaults"] = [{name: chosen} for name, chosen in (_choices(config) | {group: option}).items()]


def _switch_cluster(config: dict[str, Any], option: str, source: Source) -> None:
    if option != _choices(config)["cluster"]:
        study = source.study if source.study and Path(source.study).is_file() else None
        config["cluster"] = compose(Source(study, [f"cluster={option}"], str(source.folder))).tree["cluster"]
        _choose(config, "cluster", option)


def _edits_of_config(path: Path, state: RunState) -> list[Override]:
    """An edit of the run's config.yaml counts like the same change on the command line."""
    if not (path / CONFIG).is_file():
        return []
    try:
        edited = yaml12.plain(yaml12.read(path / CONFIG))
    except StudyError as error:
        raise StudyError(f"{error} Fix it, or delete it to have it written again.") from None
    differences = _differences(shown_config(path, state), edited)
    return [Override(key, new) for key, _, new in differences if key not in ("defaults", "run_dir")]


def _take_study(run: RunDirectory, study: Path, overrides: list[str], config: dict[str, Any]) -> Record:
    """The run's first command line still applies, unless this one picks another simulator."""
    first = Source(**run.state.header["source"])
    picks_another = any(parse_override(argument).key == "simulator" for argument in overrides)
    kept = [a for a in first.overrides if not (picks_another and parse_override(a).within("simulator"))]
    plan = make_plan(Source(str(absolute(study)), [*kept, *overrides], str(Path.cwd()) if overrides else first.cwd))
    _refuse_other_search(run, plan, study, "")
    _take_tolerances(plan, config)
    plan.check(here=build_cluster(config["cluster"]).local)
    config["simulator"] = plan.config["simulator"]
    _choose(config, "simulator", _choices(plan.config)["simulator"])
    log.info("The simulator's settings and files are taken afresh from %s.", study)
    return describe_simulator(plan, run.path, revision=len(run.state.headers))


def _refuse_edits(run: RunDirectory, config: dict[str, Any], *, originals: bool) -> None:
    """The study file's tolerances are no part of the search, and go into `config`."""
    source, recorded = Source(**run.state.header["source"]), run.state.header["config"]
    remedy = f"To use it from here on, resume with `--study {source.study or 'STUDY.yaml'}`."
    for file in run.copies.damaged_copies(run.path):
        raise StudyError(f"The run's own copy {file} was changed or removed. Restore it, or fix the original. {remedy}")
    if not originals:
        return
    if plan := _read_again(source, recorded):
        _refuse_other_search(run, plan, Path(source.study or ""), f" {_AS_RECORDED}")
        _take_tolerances(plan, config)
        for key, old, new in _differences(recorded["simulator"], plan.config["simulator"], "simulator."):
            known = (*recorded["simulator"], *resources.KEYS)
            if key.removeprefix("simulator.") in known or key.count(".") > 1:  # not a new release's key
                raise StudyError(
                    f"{source.study} was edited: {key} was {old}, and is now {new}. {remedy} {_AS_RECORDED}"
                )
        if plan.settings.budget > run.state.budget and plan.settings.budget != run.state.headers[0]["config"]["budget"]:
            log.warning("The study's budget is now %d. To extend the run, pass budget=%d.", *[plan.settings.budget] * 2)
    for file in run.copies.edited_originals():
        raise StudyError(f"{file} was edited since the run began. {remedy} {_AS_RECORDED}")


def _read_again(source: Source, recorded: Mapping[str, Any]) -> Plan | None:
    if source.study is None or not Path(source.study).is_file() or recorded["simulator"].get("function") == CALLABLE:
        return None
    try:
        return make_plan(source)
    except StudyError as error:
        log.warning("The study cannot be read as it is now, so the run goes by its own record of it: %s", error)
        return None


def _refuse_other_search(run: RunDirectory, plan: Plan, study: Path, more: str) -> None:
    configs = map(_settled, (run.state.header["config"], plan.config))
    old, new = ({key: config.get(key) or {} for key in _SEARCH} for config in configs)
    meant = _meaning(read_study(old | {"vocs": normalize_vocs(old["vocs"])}))
    if meant != _meaning(plan.study) or any(_differences(old["fidelity"], new["fidelity"])):
        changes = "; ".join(f"{key} was {was}, and is now {now}" for key, was, now in _differences(old, new))
        changes = changes or "the fidelity levels are in another order"
        raise StudyError(f"{study} differs from the run: {changes}. {_SEARCH_CHANGED.format(run.path)}{more}")
    if _meaning(run.state.study) != _meaning(plan.study):
        log.warning(
            "This run began with a release that ignored `dtype` and did not sort numeric choices, and goes on that "
            "way. To search as the study says, start a new run with warm_start=%s.",
            run.path,
        )


def _meaning(study: Study) -> tuple[Any, ...]:
    """Order, spelling and units aside."""
    variables = {(v.name, v.low, v.high, v.log, v.integer, v.choices, v.step) for v in study.variables}
    formulas = {name: "".join(text.split()) for name, text in study.formulas.items()}
    return variables, set(study.objectives), set(study.constraints), dict(study.constants), formulas, study.levels


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for key in {**old, **new}:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict):
            yield from _differences(was, now, f"{prefix}{key}.")
        elif was != now and repr(was) != repr(now):  # NaN differs from itself
            yield prefix + key, was, now
