"""`simulator.parameters`: which parameters of the deck each of the study's inputs sets."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from simulators.accelerator import fortran
from simulators.accelerator.deck import Deck, Parameter
from simulators.base import Inputs
from simulators.errors import SettingsError

ParameterMap = dict[str, str | dict[str, Any] | list[str | dict[str, Any]] | None]
Lookup = Callable[[str], Parameter]
_RELATIVE = ("add", "multiply")


@dataclass(frozen=True)
class Target:
    """The parameter gets `scale * value + offset`."""

    parameter: Parameter
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, name: str, value: Any) -> Any:
        """The parameter's value where the input `name` is `value`."""
        if (self.scale, self.offset) == (1, 0):
            return value
        if not isinstance(value, Real):
            raise SettingsError(f"simulator.parameters.{name}: a scale or offset needs a number, not {value!r}")
        return self.scale * float(value) + self.offset


def read_targets(parameters: ParameterMap | None, find: Lookup, deck: Deck) -> dict[str, list[Target]]:
    """The targets of each input that `simulator.parameters` lists; none for an input mapped to null."""
    targets = {}
    for name, entry in (parameters or {}).items():
        entries = [] if entry is None else entry if isinstance(entry, list) else [entry]
        try:
            targets[name] = [target for item in entries for target in _targets(item, find, deck)]
        except SettingsError as error:
            raise SettingsError(f"simulator.parameters.{name}: {error}") from None
    return targets


def _targets(entry: Any, find: Lookup, deck: Deck) -> list[Target]:
    if isinstance(entry, str):
        return [Target(find(entry))]
    if not isinstance(entry, Mapping) or "name" not in entry or set(entry) - {"name", "scale", "offset", "relative"}:
        raise SettingsError(
            f"write a parameter's name, or {{name: ..., scale: ..., offset: ..., relative: ...}}, not {entry!r}"
        )
    scale, offset = (fortran.number(str(entry.get(key, default))) for key, default in (("scale", 1), ("offset", 0)))
    if scale is None or offset is None:
        raise SettingsError(f"scale and offset must be numbers in {entry!r}")
    parameter, relative = find(str(entry["name"])), entry.get("relative")
    if relative is None:
        return [Target(parameter, scale, offset)]
    if relative not in _RELATIVE:
        raise SettingsError(f"relative is {' or '.join(_RELATIVE)}, not {relative!r}")
    own = deck.own_values(parameter)
    if relative == "add":
        return [Target(part, scale, offset + value) for part, value in own.items()]
    if not any(own.values()):
        raise SettingsError(f"{parameter.name} is 0 in the deck, so to multiply it would have no effect")
    return [Target(part, scale * value, offset * value) for part, value in own.items()]


def targets_of(
    names: Iterable[str],
    targets: Mapping[str, list[Target]],
    find: Lookup,
    optional: Collection[str],
    *,
    shared: bool = False,
) -> dict[str, list[Target]]:
    """The targets of the inputs that set something. An input without an entry is itself a parameter's name.

    It is an error if there is no such parameter. There are two exceptions: an input in `optional` whose name has no
    colon, and any input if they are `shared` with other cases.
    """
    found = {}
    for name in names:
        try:
            found[name] = targets[name] if name in targets else [Target(find(name))]
        except SettingsError as error:
            if not shared and (name not in optional or ":" in name):
                raise SettingsError(
                    f"{error} Under simulator.parameters, map {name!r} to a parameter, "
                    "or to null to leave the deck alone"
                ) from None
    return {name: chosen for name, chosen in found.items() if chosen}


def deck_values(inputs: Inputs, targets: Mapping[str, list[Target]]) -> dict[Parameter, Any]:
    """The value of each parameter that the inputs in `targets` set."""
    values: dict[Parameter, Any] = {}
    setters: dict[Any, str] = {}
    for name, chosen in targets.items():
        for target in chosen:
            # A parameter that the deck lacks is inserted, and several may be inserted at one place.
            for claim in (target.parameter, *(place for place in target.parameter.places if place.end > place.start)):
                if claim in setters:
                    raise SettingsError(
                        f"{setters[claim]!r} and {name!r} both set {target.parameter.name}. Keep one of them"
                    )
                setters[claim] = name
            values[target.parameter] = target.convert(name, inputs[name])
    return values
