"""A study, validated from end to end before anything starts."""

import contextlib
import logging
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.archive.copies import Copies, describe_copies
from orchestrator.archive.revision import CALLABLE
from orchestrator.config import yaml12
from orchestrator.config.cases import case_configs, read_cases
from orchestrator.config.compose import Composed, Source, absolute, compose, merge
from orchestrator.config.fidelity import level_configs, read_levels
from orchestrator.config.lookalikes import lookalike_warnings
from orchestrator.config.normalize import give_keys, normalize_vocs
from orchestrator.config.overrides import Override
from orchestrator.config.settings import Settings, read_arguments, read_settings, spelled, target_of
from orchestrator.config.suggest import refuse_unknown
from orchestrator.config.vocs import read_study
from orchestrator.engine.model import OptimizerSpec
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.protocol import Kind
from orchestrator.execution.resources import read_resources
from orchestrator.execution.worker import Assignment, by_kind
from orchestrator.lifecycle.cases import case_context, refuse_unused, refuse_unwatched, with_backends
from orchestrator.lifecycle.curves import anchored, curve_sources, read_curves, refuse_mappings_in_formulas
from orchestrator.optimizers.base import Setup
from orchestrator.study import Study
from orchestrator.study.conflicts import allowed_point
from simulators import Context, SettingsError, Simulator
from simulators.loading import load_object, source_files
from simulators.spec import Spec

log = logging.getLogger(__name__)

Function = Callable[..., Mapping[str, Any]]
_WORK_DEFAULTS = {"cpus": 1, "keep": "failed", "scratch": None}


@dataclass(frozen=True)
class Plan:
    """A validated study with its simulator built, before anything is written or started."""

    source: Source
    config: dict[str, Any]
    """The complete config, which describes the run without any other file."""
    settings: Settings
    study: Study
    context: Context
    simulators: dict[Kind, Simulator]
    """The simulator of each fidelity level and case."""

    @property
    def simulator(self) -> Simulator:
        """The simulator of the last fidelity level, in a study without cases."""
        return self.simulators[self.study.truth, ""]

    def units(self) -> dict[str, str]:
        """The unit of each output that has one, at the last fidelity level."""
        last = {case: each for (level, case), each in self.simulators.items() if level == self.study.truth}
        return {f"{case}{case and '.'}{name}": u for case, each in last.items() for name, u in each.units().items()}

    def check(self, *, here: bool) -> int:
        """Make every check that needs no evaluation, and return the size of the initial design.

        `here` says that the simulations will run on this machine.
        """
        for warning in lookalike_warnings(self.study, self.config["simulator"].get("kwargs")):
            log.warning("%s", warning)
        point = allowed_point(self.study)
        unused = {}
        for (level, case), simulator in self.simulators.items():
            with _at_level(self.study, level, case):
                study = self.study.at(level).of_case(case)
                simulator.check(inputs := study.for_simulator(study.decode(point)))
                unused[case] = set(simulator.unused(inputs) if case else ())
                if here:
                    simulator.check_installed()
        refuse_unused(self.study, unused)
        refuse_unwatched(self.study, self.simulators)
        with _as_study_error():
            spec = OptimizerSpec.of(self.config)
            try:
                optimizer = spec.build(Setup(self.study.space, self.config["seed"], self.settings.budget), self.context)
            except ValueError as error:
                raise StudyError(f"optimizer: {error}") from None
        return optimizer.n_initial

    def files(self) -> list[Path]:
        """The files to copy into the run: the simulator's, and the source of the user's own classes."""
        context = self.context
        with _as_study_error():
            configs = (config for level in level_configs(self.config) for config in case_configs(level).values())
            references = list(dict.fromkeys(config["simulator"]["_target_"] for config in configs))
            references += OptimizerSpec.of(self.config).references
            classes = [file for reference in references for file in source_files(reference, context)]
            return list(
                dict.fromkeys([*(file for each in self.simulators.values() for file in each.files()), *classes])
            )

    def tables(self) -> list[Path]:
        """The files that constants are read from."""
        return [Path(file) for file, _ in curve_sources(self.config)]

    def copies(self, revision: int, at: Callable[[Path], Path] = Path) -> Copies:
        """The copies that the run must take of its `files` and `tables`. `at` maps a path to where it can be read."""
        return describe_copies(self.files(), self.context.folder, revision, at, self.tables())


def make_plan(source: Source, extra: Mapping[str, Any] | None = None, function: Function | None = None) -> Plan:
    """Read and validate a study. `extra` holds keys to merge over its file. `function` replaces its simulator."""
    if function is not None:
        source = Source(source.study, ["simulator=function", *source.overrides], source.cwd)
    return plan_of(compose(source, extra), source, function)


def plan_of(
    composed: Composed, source: Source, function: Function | None = None, context: Context | None = None
) -> Plan:
    """Validate a composed config. With `context`, a run's copies of the files are used in place of the originals."""
    tree = composed.tree
    if function is not None:
        tree["simulator"]["function"] = CALLABLE
    if not isinstance(tree.get("simulator"), dict) or not isinstance(tree.get("cluster"), dict):
        raise StudyError("A study needs a simulator and a cluster.")
    tree["simulator"] |= {key: value for key, value in _WORK_DEFAULTS.items() if key not in tree["simulator"]}
    settings = read_settings(tree)
    context = replace(context or Context(source.folder), cpus=settings.simulator.cpus)
    if function is None and tree["simulator"].get("function") == CALLABLE:  # a resume is handed it later
        function = _function_not_passed
    with _as_study_error():
        if Path(source.cwd) != source.folder:
            composed = replace(composed, overrides=[anchored(each, Path(source.cwd)) for each in composed.overrides])
        _anchor_overrides(composed, source, context)
        if cases := with_backends(read_cases(tree), tree, context.folder):
            tree["cases"] = cases
        own = _own_vocs(tree, context, function)
        tree["vocs"] = normalize_vocs(_vocs(composed, own))
        read_curves(tree, context)
        study, levels = read_study(tree), read_levels(tree)
    refuse_mappings_in_formulas(study)
    tree["fidelity"] = levels
    simulators = {}
    for kind, assignment in by_kind(assignments("", tree, study, context, function)).items():
        with _at_level(study, *kind):
            simulators[kind] = assignment.simulator.build()  # again, now that it can be told what the study uses
    for key in ("fidelity", "cases", *["abort"] * (not study.abort)):
        tree.pop(key, None)
    _warn_of_overridden(composed, levels)
    refuse_unknown(
        settings.reference_point or (), [objective.name for objective in study.objectives], "reference_point."
    )
    checked = settings.model_dump(exclude={"simulator", "earlier_results"})
    tree.pop("earlier_results", None)  # it applies to one import or change, and not to later ones
    checked["seed"] = secrets.randbelow(2**31) if settings.seed is None else settings.seed
    backends = {kind: type(simulator) for kind, simulator in simulators.items()}
    common = [_backend(tree, context) if cases else backends[level, ""] for level in range(study.truth + 1)]
    checked["simulator"] = spelled(common[-1], tree["simulator"]) | settings.simulator.model_dump()
    checked["cluster"] = cluster_block(tree["cluster"])
    of_cases = [backends[study.truth, case] for case in cases]
    for key, entries, classes in (("fidelity", levels, common), ("cases", cases, of_cases)):
        for (name, entry), backend in zip(entries.items(), classes, strict=False):
            own = {"simulator": spelled(backend, entry["simulator"])} if "simulator" in entry else {}
            checked.setdefault(key, {})[name] = entry | own
    return Plan(source, yaml12.plain(tree | checked), settings, study, context, simulators)


def assignments(
    run: str, config: Mapping[str, Any], study: Study, context: Context, function: Function | None = None
) -> list[Assignment]:
    """What workers need for each case of each fidelity level. `context` says where the study's files are."""
    found = []
    for level, configs in enumerate(map(case_configs, level_configs(config))):
        beam_codes = {}
        for case, own in configs.items():
            with _at_level(study, level, case):
                beam_codes[case] = getattr(_backend(own, context), "tracks_bunch", False)
        for case, own in configs.items():
            with _at_level(study, level, case):
                settings = read_settings(own)
                work, told = settings.simulator, case_context(context, study.at(level), case, beam_codes)
                spec = simulator_spec(own, replace(told, cpus=work.cpus), _function_for(function, own, config))
            found.append(Assignment(run, spec, study.at(level), settings.timeout, work.keep, work.scratch, case))
    return found


def _function_for(function: Function | None, own: Mapping[str, Any], config: Mapping[str, Any]) -> Function | None:
    """`function`, unless the level or case whose settings are `own` names another function than the study does."""
    return function if own["simulator"].get("function") == config["simulator"].get("function") else None


def simulator_spec(config: Mapping[str, Any], context: Context, function: Function | None = None) -> Spec:
    """What a worker needs to build the simulator. `function` replaces the configured one."""
    block = config["simulator"]
    backend = _backend(config, context)
    resources = read_resources(block, backend, context.cpus)
    context = replace(context, **resources)
    arguments = read_arguments("simulator", backend, {key: block[key] for key in block if key not in resources})
    if function is not None:
        arguments["function"] = function
    return Spec(block["_target_"], arguments, context)


def cluster_block(block: Mapping[str, Any]) -> dict[str, Any]:
    """The validated `cluster` block, in a form that can be saved."""
    with _as_study_error():
        return spelled(type(build_cluster(block)), block)


@contextlib.contextmanager
def _as_study_error() -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise StudyError(str(error)) from None


@contextlib.contextmanager
def _at_level(study: Study, level: int, case: str = "") -> Iterator[None]:
    try:
        yield
    except (SettingsError, StudyError) as error:
        where = f"At the fidelity level '{study.levels[level].name}': " if study.levels else ""
        raise StudyError(f"{where}{case and f'In the case {case!r}: '}{error}") from None


def _warn_of_overridden(composed: Composed, levels: Mapping[str, Mapping[str, Any]]) -> None:
    for key in (override.key for override in composed.overrides if levels):
        group, _, name = key.partition(".")
        if all(group in level and (not name or name in level[group]) for level in levels.values()):
            log.warning("%s has no effect, since every fidelity level sets it. Set fidelity.LEVEL.%s.", key, key)


def _own_vocs(tree: dict[str, Any], context: Context, function: Function | None) -> dict[str, Any] | None:
    """The `vocs` that the simulator brings along, if any. With cases, only the inputs of the first case are taken."""
    case, config = next(iter(case_configs(_last_level(tree) | {"vocs": {}}).items()))
    if not case:
        return simulator_spec(config, context, function).build().vocs()
    try:
        context = replace(context, cpus=read_settings(config).simulator.cpus)
        own = simulator_spec(config, context, _function_for(function, config, tree)).build().vocs()
    except (SettingsError, StudyError) as error:
        raise StudyError(f"In the case {case!r}: {error}") from None
    return own and {key: own[key] for key in ("variables", "constants") if key in own}


def _last_level(tree: dict[str, Any]) -> dict[str, Any]:
    """The tree with the last level's simulator settings, since the simulator may need them to be built."""
    last = [None, *tree["fidelity"].values()][-1] if isinstance(tree.get("fidelity"), dict) else None
    own = last.get("simulator") if isinstance(last, dict) else None
    return tree | {"simulator": merge(tree["simulator"], own)} if isinstance(own, dict) else tree


def _function_not_passed(inputs: Mapping[str, Any], **kwargs: Any) -> Mapping[str, Any]:
    raise SettingsError("this run's simulator is a Python callable, which was not passed")


def _backend(config: Mapping[str, Any], context: Context) -> Any:
    return load_object(target_of(config, "simulator"), context)


def _anchor_overrides(composed: Composed, source: Source, context: Context) -> None:
    """Paths on the command line are relative to the current folder, not to the study's."""

    def anchor(value: Any) -> Any:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        if not isinstance(value, str) or not value:
            return value
        path, colon, name = value.rpartition(":") if ".py:" in value else (value, "", "")
        is_module = not colon and ":" in value and not absolute(value, Path(source.cwd)).exists()
        return value if is_module else f"{absolute(path, Path(source.cwd))}{colon}{name}"

    if Path(source.cwd) != source.folder:
        tree = composed.tree
        own = with_backends(read_cases(tree), tree, context.folder).values()
        blocks = [tree, *(case for case in own if "_target_" in case.get("simulator", ()))]
        paths = {"optimizer.generator"}.union(*(getattr(_backend(b, context), "path_settings", ()) for b in blocks))
        for override in composed.overrides:
            if not override.delete and re.sub(r"^((fidelity|cases)\.[^.]+\.)?simulator\.", "", override.key) in paths:
                Override(override.key, anchor(override.value)).apply(composed.tree)
            elif not override.delete and re.match(r"(fidelity|cases)\.[^.]+\.constants", override.key):
                override.apply(composed.tree)  # again, since its file may have been anchored


def _vocs(composed: Composed, own: dict[str, Any] | None) -> Any:
    """The study's sections replace the simulator's own, and the command line then changes single entries."""
    vocs = composed.tree.get("vocs") or {}
    if own and isinstance(vocs, dict):
        variables = vocs.get("variables")
        if (
            "simulator" in composed.set_aside
            and isinstance(variables, dict)
            and not variables.keys() & own["variables"]
        ):
            log.warning("The study's `vocs` is set aside for the simulator's own.")
            vocs = {}
        vocs = yaml12.plain(own) | vocs
    tree = {"vocs": vocs}
    for override in composed.overrides:
        if override.within("vocs"):
            give_keys(override.key, tree.get("vocs"))
            override.apply(tree)
    vocs = tree.get("vocs")
    if (
        own
        and isinstance(vocs, dict)
        and isinstance(vocs.get("constants"), dict)
        and isinstance(vocs.get("variables"), dict)
    ):
        fixed = [name for name in vocs["constants"] if vocs["variables"].get(name, ()) == own["variables"].get(name)]
        vocs["variables"] = {name: entry for name, entry in vocs["variables"].items() if name not in fixed}
    return vocs
