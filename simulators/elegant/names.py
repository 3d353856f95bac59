"""The names of a deck's values: `Q1:K1`, `run_setup:p_central_mev`, `alter_elements#2:value` and stored numbers."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from simulators.accelerator import fortran
from simulators.accelerator.deck import Parameter, Place, line_of
from simulators.elegant import rpn
from simulators.elegant.keys import Key, Keys
from simulators.elegant.stages import Stage
from simulators.elegant.syntax import Calculation, Command, unquote
from simulators.errors import SettingsError

_WHOLE = {"n_particles_per_bunch", "n_steps", "n_passes", "default_order", "N_KICKS", "N_SLICES", "N_BINS", "BINS"}
_SUBJECT = ("name", "target", "item", "term")  # the keys that say what a command is about
_UNKNOWN = "at its default"


class Names:
    """`parameters` has the values that are written in the deck, by `key`. `left_out` gives keys at their defaults."""

    def __init__(
        self, commands: Sequence[Command], stages: Sequence[Stage], texts: Mapping[str, str], at: Callable[[Place], str]
    ) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.ambiguous: dict[str, str] = {}
        """For the name of a parameter that stands for unrelated values, the names to choose from."""
        self._stages, self._texts, self._at = stages, texts, at
        self._stored: dict[str, dict[Place, None]] = defaultdict(dict)
        self._kinds: dict[str, list[Command]] = defaultdict(list)
        for command in commands:
            self._kinds[command.name].append(command)
        for place in _calculations(commands, stages):
            for name, value in rpn.stores(at(place), place):
                self._stored[name][value] = None
        for name, places in self._stored.items():
            self._add_stored(name, list(places))
        for definition in stages[-1].definitions.values():
            for key, place in definition.values.items():
                self._add(f"{definition.name}:{key}", [place])
        for kind, group in self._kinds.items():
            for key in dict.fromkeys(key for command in group for key in command.values):
                self._add_key(kind, key)

    def key(self, name: str) -> str:
        """The normalised form of a name. `Q1.K1` is `Q1:K1`. Case matters only to tell stored numbers apart."""
        name = "".join(name.split())
        stem, mark, number = name.partition("#")
        alike = [stem] if stem in self._stored else [other for other in self._stored if other.lower() == stem.lower()]
        return f"%{alike[0]}{mark}{number}" if len(alike) == 1 else _folded(name)

    def label(self, command: Command) -> str:
        """Such as `alter_elements#2`, or without the number for the only one of its kind."""
        group = self._kinds[command.name]
        return f"{command.name}#{group.index(command) + 1}" if len(group) > 1 else command.name

    def left_out(self, name: str, keys: Keys | None = None) -> Parameter | None:
        """The parameter for a key that an element or command leaves at its default. Its place is empty.

        None if there is no such element or command. Raises `SettingsError` if `keys` knows that it has no such key.
        """
        owner, _, key = _folded("".join(name.split())).rpartition(":")
        kind, _, number = owner.partition("#")
        stage = self._stages[-1]
        element = next((own for own in stage.definitions if _folded(own) == owner), None)
        if element is not None and key.isidentifier() and stage.type_of(element) != "LINE":
            valid = keys.of_element(stage.type_of(element)) if keys else None
            key, found = _valid(key.upper(), valid, element, f"The {stage.type_of(element)} {element}")
            inherited = (self._at(own.values[key]) for own in stage.ancestry(element) if key in own.values)
            text = next(inherited, found.default)
            return Parameter(f"{element}:{key}", (stage.definitions[element].closing,), text, found.whole)
        if kind not in self._kinds or not key.partition("[")[0].isidentifier():
            return None
        group = self._kinds[kind]
        chosen = [command for count, command in enumerate(group, 1) if number in ("", str(count))]
        if not chosen:
            raise SettingsError(f"There is no {owner}: the deck has {len(group)} &{kind} up to its &track.")
        key, found = _valid(key, keys.of_command(kind) if keys else None, owner, f"&{kind}")
        if len(chosen) > 1:
            raise SettingsError(f"The deck has {len(group)} &{kind}. Name one: {self._choices(group, key)}.")
        return Parameter(f"{self.label(chosen[0])}:{key}", (chosen[0].closing,), found.default, found.whole)

    def _add(self, name: str, places: Sequence[Place], *spellings: str) -> None:
        parameter = Parameter(name, tuple(places), self._at(places[0]), name.rpartition(":")[2] in _WHOLE)
        self.parameters |= dict.fromkeys(spellings or [_folded(name)], parameter)

    def _add_stored(self, name: str, places: list[Place]) -> None:
        self._add(name, places, f"%{name}")
        for number, place in enumerate(places if len(places) > 1 else (), 1):
            self._add(f"{name}#{number}", [place], f"%{name}#{number}")
        if not self._are_equal(places):
            self.ambiguous[name] = ", ".join(
                f"{name}#{number} ({place.file}, line {line_of(self._texts[place.file], place.start)})"
                for number, place in enumerate(places, 1)
            )

    def _add_key(self, kind: str, key: str) -> None:
        group = self._kinds[kind]
        having = [command for command in group if key in command.values]
        places = list(dict.fromkeys(command.values[key] for command in having))
        self._add(f"{kind}:{key}", places)
        for command in having:
            spelling = _folded(f"{kind}#{group.index(command) + 1}:{key}")
            self._add(f"{self.label(command)}:{key}", [command.values[key]], spelling)
        # Stages repeat their settings. Such a setting is one value, as long as all agree on it.
        repeated = all(sum(command in stage.commands for command in having) <= 1 for stage in self._stages)
        subjects = {tuple(map(command.text, _SUBJECT)) for command in having}
        if len(places) > 1 and not (repeated and len(subjects) == 1 and self._are_equal(places)):
            self.ambiguous[f"{kind}:{key}"] = self._choices(having, key)

    def _are_equal(self, places: Sequence[Place]) -> bool:
        texts = [unquote(self._at(place)) for place in places]
        return len({text if (number := fortran.number(text)) is None else number for text in texts}) == 1

    def _choices(self, commands: Sequence[Command], key: str) -> str:
        def described(command: Command) -> str:
            line = f"line {line_of(self._texts[command.place.file], command.place.start)}"
            return ", ".join([line, *(f"{name} = {command.text(name)}" for name in _SUBJECT if command.text(name))])

        shown = [f"{self.label(command)}:{key} ({described(command)})" for command in commands[:8]]
        return " or ".join(shown) + " and so on" * (len(commands) > len(shown))


def _folded(name: str) -> str:
    return name.lower().replace(".", ":")


def _calculations(commands: Sequence[Command], stages: Sequence[Stage]) -> Iterator[Place]:
    """The places of the text that the calculator runs, in order."""
    statements = {stage.setup: stage.statements for stage in stages}
    for command in commands:
        yield from (own.place for own in statements.get(command, ()) if isinstance(own, Calculation))
        if command.name == "rpn_expression":
            yield from command.values.values()


def _valid(key: str, valid: Mapping[str, Key] | None, owner: str, described: str) -> tuple[str, Key]:
    """The key as elegant spells it, and its default. Without `valid`, a wrong key shows only in the evaluation."""
    if not valid:
        return key, Key(_UNKNOWN, key in _WHOLE)
    spellings = {name.lower(): name for name in valid}
    if (found := spellings.get(key.lower(), spellings.get(f"{key.lower()}[0]"))) is not None:
        return found, valid[found]
    close = [f"{owner}:{spellings[name]}" for name in difflib.get_close_matches(key.lower(), spellings, cutoff=0.5)]
    listed = ", ".join(dict.fromkeys(name.partition("[")[0] for name in valid))
    suggestion = f" Did you mean {' or '.join(close)}?" if close else ""
    raise SettingsError(f"{described} has no key {key}.{suggestion} Its keys are {listed}.")
