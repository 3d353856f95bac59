"""The values of a deck that elegant reads and then overrules, or does not use."""

import math
from collections import defaultdict
from dataclasses import dataclass

from simulators.accelerator.deck import Place
from simulators.elegant.deck import ElegantDeck
from simulators.elegant.output import Sdds
from simulators.elegant.stages import BEAMS, REPORTS
from simulators.elegant.syntax import Command
from simulators.errors import OutputError

_TWISS = {f"{name}_{axis}" for name in ("beta", "alpha", "eta", "etap") for axis in "xy"}
_MOMENTS = {"emit_x", "emit_y", "emit_nx", "emit_ny", "emit_z", "sigma_s", "sigma_dp", "dp_s_coupling", "beta_z"}
_OVERRULED_BY = {
    "bunched_beam": {
        "use_twiss_command_values": _TWISS,
        "matched_to_cell": _TWISS,
        "use_moments_output_values": {*_TWISS, *_MOMENTS, "alpha_z", "momentum_chirp"},
        "emit_x": {"emit_nx"},
        "emit_y": {"emit_ny"},
    },
    "run_setup": {"expand_for": {"p_central", "p_central_mev"}},
    "twiss_output": {"reference_file": _TWISS},
    "alter_elements": {"string_value": {"value"}},
}
"""For each command, the keys that make it ignore others."""
# If a study sets one of these keys, it may switch between decks, so one example says nothing about the others.
_SWITCHES = {"lattice", "use_beamline", "name", "item", "type", "exclude", "disable", "differential", "multiplicative"}
_SWITCHES |= {"use_twiss_command_values", "use_moments_output_values", "matched", "back_tracking", "element_name"}
_USE_OPTICS = ("IBSC", "SCMULT", "TWISS", "SREFF", "ILMAT", "TSCAT", "SCRIPT")  # elements, by how their type begins
_BUNCH = "simulator.beam gives the bunch. Set one of its keys, such as beam:sigma_x"


@dataclass(frozen=True)
class Reach:
    """How much of the deck can affect a study's outputs."""

    last: int | None = None
    """The index in the beamline of the last element that is measured, if not the end."""
    own_bunch: bool = False
    """Whether `beam` replaces the deck's bunch."""
    reads_files: bool = False
    """Whether a parser may read anything that elegant writes."""


def why_idle(deck: ElegantDeck, name: str, reach: Reach) -> str | None:
    """Why the parameter `name` cannot change the beam. `deck` has an example of each value that the study sets."""
    places = deck.places(name)
    switches = {c.values[key] for c in deck.commands for key in _SWITCHES & c.values.keys()}
    if not places or any(switches & deck.places(other) for other in deck.given):
        return None
    # The value of an &alter_elements has an effect only through the elements that get it.
    uses = [use for use in _command_uses(deck, places) if (use[0].name, use[1]) != ("alter_elements", "value")]
    reasons = [_of_key(deck, command, key, reach) for command, key in uses]
    if None in reasons:
        return None
    in_lattice = _of_elements(deck, places, reach)
    return in_lattice and next(iter(reasons), in_lattice)


def _command_uses(deck: ElegantDeck, places: frozenset[Place]) -> list[tuple[Command, str]]:
    """The keys of commands whose values depend on these places."""
    return [
        (command, key)
        for command in deck.commands
        for key, place in command.values.items()
        if deck.flow.written[place].sources & places and (command.name != "rpn_expression" or place in places)
    ]


def _of_key(deck: ElegantDeck, command: Command, key: str, reach: Reach) -> str | None:
    label, beam = f"&{deck.naming.label(command)}", deck.tracked.command(*BEAMS)
    if command.is_set("disable"):
        return f"{label} is disabled"
    for switch, ignored in _OVERRULED_BY.get(command.name, {}).items():
        if key in ignored and command.is_set(switch):
            remedy = f". Set twiss_output:{key}" if switch == "use_twiss_command_values" else ""
            return f"{label} has {switch} = {command.text(switch)}, and then ignores its {key}{remedy}"
    if command.name == "twiss_output" and key in _TWISS and command.text("matched") in ("", "1"):
        return f"{label} finds the periodic solution, and ignores its {key}. Give it matched = 0"
    if command.name in BEAMS and command in deck.tracked.commands and reach.own_bunch:
        return _BUNCH
    if deck.commands.index(command) <= deck.flow.last_observer or reach.reads_files:
        return None
    if command.name in (*BEAMS, "run_control") or (command.name == "run_setup" and not _passes_on(deck, command)):
        last = beam if command.name in BEAMS else deck.tracked.command(command.name)
        if last is not None and last is not command and not command.is_set("bunch"):
            return f"&{deck.naming.label(last)} replaces {label} before anything is tracked"
    if command.name in REPORTS:
        types = map(deck.tracked.type_of, deck.tracked.line)
        taken = beam is not None and beam.is_set("use_twiss_command_values") and not reach.own_bunch
        if not (taken or deck.commands[-1].values or any(kind.startswith(_USE_OPTICS) for kind in types)):
            return f"{label} only writes a report, and the tracked beam does not come from it"
    return None


def _passes_on(deck: ElegantDeck, setup: Command) -> bool:
    """Whether a later stage may use what this one changes or writes."""
    stage = next(stage for stage in deck.stages if stage.setup is setup)
    return any(command.name in (*REPORTS, *BEAMS, "alter_elements") for command in stage.commands)


def _of_elements(deck: ElegantDeck, places: frozenset[Place], reach: Reach) -> str | None:
    flow, stage = deck.flow, deck.tracked
    owner = next((deck.owners[place] for place in places if place in deck.owners), None)
    users = {element for element, _, value in flow.values(stage) if value.sources & places}
    overruling = next((flow.overruled[place] for place in places if place in flow.overruled), None)
    if not users and overruling and (owner or not places & flow.observed):
        return _overruled(deck, *overruling)
    if users and reach.own_bunch and all(stage.type_of(element) == "CHARGE" for element in users):
        return _BUNCH
    if places & flow.observed or (owner and any(command.name == "insert_elements" for command in deck.commands)):
        return None
    if users:
        first = next(index for index, element in enumerate(stage.line) if element in users)
        if reach.last is None or first <= reach.last or reach.reads_files:
            return None
        return f"{stage.line[first]} stands behind {deck.beamline[reach.last]}, where the beam is last measured"
    if unused := [element for place, (element, _) in deck.owners.items() if flow.written[place].sources & places]:
        earlier = len(deck.stages) > 1 and (reach.reads_files or stage.command("load_parameters") is not None)
        return None if earlier else f"{unused[0]} is not in the beamline that is tracked"
    if uses := _command_uses(deck, places):
        if uses[0][0] not in stage.commands and stage.command("load_parameters") is not None:
            return None  # through the parameters that an earlier stage saves
        return f"&{deck.naming.label(uses[0][0])} changes no element of the lattice that is tracked"
    return "no expression uses it, or it is stored again before one does. elegant is case-sensitive here"


def _overruled(deck: ElegantDeck, command: Command, name: str) -> str:
    label = deck.naming.label(command)
    if command.name == "alter_elements":
        return f"&{label} sets {name} afterwards. Set {label}:value, or take that command out"
    saved = any(isinstance(statement, Command) for statement in deck.tracked.statements)
    return f"&{label} lets &optimize choose {name}{', and &save_lattice passes on the result' * saved}"


def require_kept(deck: ElegantDeck, parameters: Sdds) -> None:
    """Raise `OutputError` if elegant's list of `parameters` shows that a command replaced a value of the study."""
    used: dict[tuple[str, str], list[float]] = defaultdict(list)
    names = ("ElementName", "ElementParameter", "ParameterValue")
    for element, key, number in zip(*map(parameters.column, names), strict=True):
        used[element, key].append(number)
    types = dict(zip(parameters.column("ElementName"), parameters.column("ElementType"), strict=True))
    values = list(deck.flow.values(deck.tracked))
    for name in sorted(deck.given):
        places = deck.places(name)
        faults = {
            (element, key): _fault(deck, element, key, places, used[element, key], types.get(element, ""))
            for element, key, value in values
            if value.sources & places
        }
        # An element's own key must keep its value. Anything else must keep an effect somewhere.
        fault = next((faults.get(deck.owners[place]) for place in places if place in deck.owners), None)
        elsewhere = places & deck.flow.observed or any(
            c.name != "alter_elements" for c, _ in _command_uses(deck, places)
        )
        overruled = [deck.flow.overruled[place] for place in places & deck.owners.keys() & deck.flow.overruled.keys()]
        if not faults and overruled:
            fault = _overruled(deck, *overruled[0])
        if fault is None and faults and all(faults.values()) and not elsewhere:
            fault = f"{name} has no effect: {next(iter(faults.values()))}"
        if fault is not None:
            raise OutputError(fault)


def _fault(
    deck: ElegantDeck, element: str, key: str, places: frozenset[Place], used: list[float], kind: str
) -> str | None:
    """How a command changed a value of the study, if it did. `used` and `kind` are the tracked values and type."""
    own, cause = deck.tracked.type_of(element), f"a command in {deck.names[0]}"
    if not kind or not (own.startswith(kind) or kind.startswith(own)):
        return f"{element}:{key} was set, but {cause} {f'made {element} a {kind}' if kind else f'removed {element}'}"
    values = deck.flow.lattice[element][key]
    expected = [value.number for value in values]
    ours = [value.number for value in values if value.sources & places]
    signs = (1, -1) if deck.setup.is_set("back_tracking") else (1,)  # which reverses lengths and angles

    def is_among(number: float, numbers: list[float | None]) -> bool:
        return any(n is None or math.isclose(number, sign * n, rel_tol=1e-9) for n in numbers for sign in signs)

    other = [number for number in used if not is_among(number, expected)]
    if not other and (not used or any(is_among(number, ours) for number in used)):
        return None
    return f"{element}:{key} was set to {ours[0] or 0:g}, but {cause} changed it to {(other or used)[0]:g}"
