"""The part of a plan that concerns cases and abort rules: the simulator of each case, and the outputs it must give."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrator.config.compose import merge
from orchestrator.config.groups import compose_groups, options, read_choices
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.execution.protocol import Kind
from orchestrator.execution.watch import rules_for
from orchestrator.study import Study
from simulators import Context, Simulator
from simulators.base import Role


def with_backends(cases: Mapping[str, dict[str, Any]], tree: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The cases, with all default settings filled in for each that names another `backend`."""
    own, found = read_choices(tree["defaults"], "The study")["simulator"], dict(cases)
    known = options("simulator", folder) if any("backend" in case for case in cases.values()) else {}
    for name, case in cases.items():
        given, backend = case.get("simulator") or {}, case.get("backend", own)
        if backend == own or (backend not in known and "_target_" in given):  # the study's conf/ may be gone
            continue
        if backend not in known:
            raise StudyError(f"cases.{name}.backend: there is no simulator '{backend}'.{suggestion(backend, known)}")
        defaults = compose_groups({"simulator": backend}, folder)["simulator"]
        found[name] = case | {"simulator": merge(defaults, given) | {"_target_": defaults["_target_"]}}
    return found


def case_context(context: Context, study: Study, case: str, beam_codes: Mapping[str, bool]) -> Context:
    """`context`, plus what the study needs from this case's simulator. `beam_codes` marks the beam codes' cases."""
    watched = frozenset(name for names in rules_for(study, case).values() for name in names)
    context = replace(context, watched=watched, optional=study.of_case(case).optional_names)
    if not case:
        return replace(context, wanted=frozenset(study.output_names))
    graph, prefix = study.graph, f"{case}."
    before = [name for name in graph.by_name[case].after if beam_codes[name] and beam_codes[case]]
    before = [name for name in before if not any(name in graph.earlier[other] for other in before)]
    if len(before) > 1:
        raise StudyError(f"It comes after the beam codes {' and '.join(before)}, and can start from only one bunch.")
    leaves_bunch = beam_codes[case] and any(beam_codes[name] for name in graph.followers[case])
    role = Role(case, graph.earlier[case], bool(graph.followers[case]), "".join(before), leaves_bunch)
    wanted = frozenset(name.removeprefix(prefix) for name in study.output_names if name.startswith(prefix))
    return replace(context, wanted=wanted, case=role)


def refuse_unwatched(study: Study, simulators: Mapping[Kind, Simulator]) -> None:
    """Raise a `StudyError` for an abort rule whose outputs no simulator gives while it runs."""
    lacking: dict[str, tuple[str, list[str]] | None] = {}
    for (level, case), simulator in simulators.items() if study.abort else ():
        given = simulator.outputs_so_far()
        for rule, names in rules_for(study.at(level), case).items():
            missing = [] if given is None else [name for name in names if name not in given]
            lacking[rule] = lacking.get(rule, (missing[0], list(given or ()))) if missing else None
    for rule in study.abort:
        if rule not in lacking:
            raise StudyError(
                f"abort.{rule} uses outputs of several cases. A rule may use one case and the cases before that."
            )
        if (lack := lacking[rule]) is not None:
            name, given_names = lack
            advice = suggestion(name, given_names) if given_names else " For a program, list it in simulator.outputs."
            raise StudyError(
                f"abort.{rule} uses '{name}', which is not among the outputs of a running simulation.{advice}"
            )


def refuse_unused(study: Study, unused: Mapping[str, set[str]]) -> None:
    """Raise a `StudyError` for an input that no case uses. `unused` holds the inputs that each case ignores."""
    for name in (*(variable.name for variable in study.variables), *study.constants):
        needs_a_use = name not in study.optional_names or ":" in name
        if needs_a_use and all(name in names for names in unused.values()):
            raise StudyError(f"No case uses '{name}'. Map it to a parameter under `simulator.parameters` of a case.")
    for case in study.cases:
        for name in case.constants.keys() & unused[case.name] - study.of_case(case.name).optional_names:
            raise StudyError(
                f"cases.{case.name}.constants: its simulator has no use for '{name}'. Map it to a parameter under "
                "its `simulator.parameters`."
            )
