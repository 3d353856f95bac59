"""An ASTRA deck and its generator's, with parameters named `namelist:key(index)`."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, Self

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.deck import Deck, Parameter, Place, Reference
from simulators.astra import namelist
from simulators.astra.output import IONS
from simulators.errors import SettingsError

SWITCHES = {
    "charge": "LSPCH",
    "cavity": "LEField",
    "solenoid": "LBField",
    "quadrupole": "LQuad",
    "dipole": "LDipole",
    "aperture": "LApert",
    "wake": "LWake",
    "scan": "LScan",
}
_WHOLE = re.compile(
    r"run|ipart|n_add|n_red|nloop|zemit|zphase|max_step|max_count|nrad|nlong_in|n_min|n[xyz][f0]|[cs]_smooth|c_numb"
)
_FILE_KEYS = ("distribution", "file_efield", "file_bfield", "file_aperture", "file_a0", "wk_filename")
_NOT_A_FILE = re.compile(r"rad|cir|(col|scr)_[xy]|plasma|3d_point@.*", re.IGNORECASE)
_MOST_DUMPS = 100_000
# Keys of &NEWRUN that rescale the distribution, each with the keys that it then overrules.
SCALINGS = {
    "qbunch": ("input:q_total",),
    "xyrms": ("input:sig_x", "input:sig_y", "input:lx", "input:ly", "newrun:xrms", "newrun:yrms"),
    "xrms": ("input:sig_x", "input:lx"),
    "yrms": ("input:sig_y", "input:ly"),
    "zrms": ("input:sig_z",),
    "trms": ("input:sig_clock",),
}
_POSITIONS = {"cavity": "c_pos", "solenoid": "s_pos", "quadrupole": "q_pos"}
_OF_ONE_ELEMENT = ("max", "phi", "nue", "c_", "s_", "q_")
_COMPONENTS = ("ex", "ey", "ez", "bx", "by", "bz")


class AstraDeck(Deck):
    """`names` are the deck and, if there is one, the generator's deck."""

    def _parse(self) -> None:
        found: dict[str, list[tuple[str, namelist.Entry]]] = defaultdict(list)
        for file in self.names:
            entries = list(namelist.entries(self._text(file), file))
            if not entries:
                raise SettingsError(f"{file} is not an ASTRA deck: it has no namelist such as &NEWRUN or &INPUT")
            for entry in entries:
                found[self._key(f"{entry.namelist}:{entry.key}")].append((file, entry))
        self._repeated = {key for key, entries in found.items() if any(entry.repeated for _, entry in entries)}
        self._own: dict[str, Parameter] = {}
        for key, places in found.items():
            last = places[-1][1]
            self._own[key] = Parameter(
                f"{last.namelist}:{last.key}",
                tuple(Place(file, entry.start, entry.end) for file, entry in places),
                last.text,
                whole=bool(_WHOLE.fullmatch(_stem(key))),
            )
        self.parameters = {**self._other_spellings(), **self._own}

    def _other_spellings(self) -> dict[str, Parameter]:
        spellings: dict[str, list[Parameter]] = defaultdict(list)
        # Keys moved from &NEWRUN to &OUTPUT in version 3, and decks of both kinds are in use.
        aliases = {"newrun": "output", "output": "newrun", "input": "generator"}
        for key, parameter in self._own.items():
            group, _, bare = key.partition(":")
            spellings[bare].append(parameter)
            if group in aliases:
                spellings[f"{aliases[group]}:{bare}"].append(parameter)
        return {key: parameters[0] for key, parameters in spellings.items() if len(parameters) == 1}

    def _key(self, name: str) -> str:
        return super()._key(name).removesuffix("(1)")

    def _hint(self, name: str) -> str:
        if len(self.names) == 1 and self._key(name).startswith(("input:", "generator:")):
            return " Set simulator.generator to the generator's deck."
        return " Only a key that stands in the deck can be set."

    def spell(self, parameter: Parameter, value: Any) -> str:
        if self._key(parameter.name) in self._repeated:
            raise SettingsError(f"{parameter.name} is written with a repeat count, as in 3*0.0. Write each value out")
        if parameter.text.startswith("("):
            raise SettingsError(f"{parameter.name} is a pair of coordinates, which a variable cannot set")
        if namelist.logical(parameter.text) is not None:
            switch = namelist.logical(value) if isinstance(value, str) else value
            if not isinstance(switch, bool | np.bool_ | int | float) or switch not in (0, 1):
                raise SettingsError(f"{parameter.name} takes true or false, not {value!r}")
            return "T" if switch else "F"
        if fortran.number(parameter.text) is not None:
            return super().spell(parameter, value)
        if not isinstance(value, str) or not value.isprintable():
            raise SettingsError(f"{parameter.name} takes one line of text, not {value!r}")
        return "'" + value.replace("'", "''") + "'"

    def text(self, name: str) -> str | None:
        """The value of `name` without its quotes; None if the deck leaves it out."""
        parameter = self.parameters.get(self._key(name))
        return None if parameter is None else namelist.unquote(parameter.text)

    def number(self, name: str) -> float | None:
        """The value of `name`; None if the deck leaves it out or it is not a number."""
        value = fortran.number(self.text(name) or "")
        if value is not None and not np.isfinite(value):
            raise SettingsError(f"{self.names[0]}: {name} is too large a number")
        return value

    def is_on(self, name: str) -> bool:
        """Whether a logical key is true. One that the deck leaves out counts as false."""
        return (self.text(name) or "").lstrip(".").lower().startswith("t")

    def extent(self) -> tuple[float, float]:
        """ZSTART and ZSTOP, with ASTRA's defaults."""
        stop = self.number("output:zstop")
        return self.number("output:zstart") or 0.0, 0.3 if stop is None else stop

    def ion_masses(self) -> list[float]:
        """The masses of species 5 to 14 in eV; zero where the deck gives none."""
        return [abs(self.number(f"newrun:ion_mass({index})") or 0) for index in range(1, IONS + 1)]

    def screens(self) -> list[float]:
        """Every z at which the deck asks for the particles."""
        values = (self.number(key) for key in self._own if _stem(key) == "screen")
        start, stop = self.extent()
        if (count := int(self.number("output:zphase") or 1)) > _MOST_DUMPS:
            raise SettingsError(f"{self.names[0]}: Zphase asks for more than {_MOST_DUMPS:,} particle files")
        steps = np.linspace(start, stop, max(count, 1) + 1)[1:]
        return sorted({*(z for z in values if z is not None and z <= stop), *steps.tolist()})

    def _switch_off(self, group: str) -> str | None:
        """The namelist's master switch, if it has one and that is off."""
        switch = f"{group}:{SWITCHES[group]}" if group in SWITCHES else None
        return None if switch is None or self.is_on(switch) else switch

    def scaling(self, key: str) -> float:
        """The value of one of `SCALINGS`; 0 where it is off."""
        value = self.number(f"newrun:{key}") or 0.0
        return value if key == "qbunch" else max(value, 0.0)

    def with_key(self, group: str, key: str, text: str) -> Self:
        """With `key` set to `text`, and added to the namelist `group` if the deck lacks it."""
        if (parameter := self.parameters.get(self._key(f"{group}:{key}"))) is not None:
            return self.edited((place, text) for place in parameter.places)
        zstop = self.parameters.get("output:zstop")
        group = zstop.name.partition(":")[0] if zstop and group == "output" else group  # &NEWRUN in an older deck
        places = [place for name, own in self._own.items() if name.startswith(f"{group}:") for place in own.places]
        if not places:
            raise SettingsError(f"{self.names[0]} has no namelist &{group.upper()}, in which {key} must be set")
        return self.edited([(max(places, key=lambda place: place.end).after, f",\n  {key} = {text}")])

    def with_screen(self, z: float) -> Self:
        """With one more `Screen(i)`."""
        indices = [int(re.sub(r"\D", "", key) or 1) for key in self._own if _stem(key) == "screen"]
        return self.with_key("output", f"Screen({max(indices, default=0) + 1})", repr(z))

    def why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any]) -> str | None:
        name, given = self._key(parameter.name), {self._key(other.name) for other in varied}
        group, stem, index = name.partition(":")[0], _stem(name), "".join(name.partition("(")[1:])
        if (switch := self._switch_off(group)) is not None and self._key(switch) not in given:
            key = switch.partition(":")[2]
            return f"{key} is not true in &{group.upper()} of {self.names[0]}. Set {key}=T there"
        example = self.with_defined(varied)
        for key, overruled in SCALINGS.items():
            if name in overruled and example.scaling(key):
                return f"{key} in &NEWRUN of {self.names[0]} rescales the bunch afterwards. Set that, or take it out"
        unscaled = {"maxb": "s_noscale", "maxe": "c_noscale"}.get(stem)
        if unscaled and example.is_on(f"{group}:{unscaled}{index}"):
            return f"{unscaled}{index} is true, so the map's own values are used"
        if stem == "q_grad" and example.number(f"quadrupole:q_k{index}"):
            return f"Q_K{index} is given too, and ASTRA prefers that"
        if group in _POSITIONS and not given & {"output:zstop", "newrun:zstop", f"{group}:{_POSITIONS[group]}{index}"}:
            begin, stop = example._begin(group, index), example.extent()[1]
            if stem.startswith(_OF_ONE_ELEMENT) and begin is not None and begin >= stop:
                return f"its field begins at {begin:g} m, and ZSTOP is {stop:g} m"
        return None

    def _begin(self, group: str, index: str) -> float | None:
        """The z at which an element's field begins, or None if the deck does not say."""
        position = self.number(f"{group}:{_POSITIONS[group]}{index}") or 0.0
        if group == "quadrupole":  # a doublet or triplet has a Q_type, and fringe fields reach a few bores further
            length, bore = (self.number(f"quadrupole:{key}{index}") for key in ("q_length", "q_bore"))
            plain = length and self.text(f"quadrupole:q_type{index}") is None
            return position - (length or 0) / 2 - 5 * (bore or 0.05) if plain else None
        file = self.text(f"{group}:file_{'e' if group == 'cavity' else 'b'}field{index}") or ""
        if not file or re.match(r"TW|(...)?3D", PurePath(file).name, re.IGNORECASE):
            return None
        try:
            first = fortran.number("".join(self._read(file).split(maxsplit=1)[:1]))
        except SettingsError:
            return None
        return None if first is None else position + first

    def references(self) -> list[Reference]:
        generated = os.path.normpath(self.text("input:fname") or "") if len(self.names) > 1 else None
        references = []
        for key, parameter in self._own.items():
            name, stem = namelist.unquote(parameter.text), _stem(key)
            is_text = parameter.text[0] in "'\"" or stem in _FILE_KEYS
            if not is_text or not name or stem == "head" or len(name) > 255 or os.path.normpath(name) == generated:
                continue
            names, used_by = [name], parameter.name
            if stem == "file_a0" or "3D" in (PurePath(name).name[:2].upper(), PurePath(name).name[3:5].upper()):
                names += [f"{name}.{ending}" for part in _COMPONENTS for ending in (part, part.upper())]
                used_by += " (a 3D map, ending in .ex, .ey, .ez, .bx, .by or .bz)"
            if stem == "distribution":
                used_by += " (or set simulator.generator to make it)"
            required = stem in _FILE_KEYS and self._switch_off(key.partition(":")[0]) is None
            required = required and not _NOT_A_FILE.fullmatch(name)
            references.append(Reference(tuple(names), used_by, required, field_map=stem in _FILE_KEYS[1:]))
        return references


def _stem(key: str) -> str:
    """The bare name of a key: `maxb` for `solenoid:maxb(2)`."""
    return key.partition(":")[2].partition("(")[0]
