"""Where IMPACT-T saves the beam. Decks in which it would save the beam elsewhere, or not at all, are refused."""

from collections.abc import Sequence

from simulators.accelerator.report import Screen
from simulators.beam import SPEED_OF_LIGHT
from simulators.errors import SettingsError
from simulators.impact_t.deck import ADDED, Element, ImpactDeck
from simulators.impact_t.names import DIPOLE, DUMP, SLICES, STOP, WAKE

_SAME_PLACE = 1e-4  # m
_TABLES = {18, *range(24, 39)}
_FIRST_FREE_UNIT = 300


def dump_at(deck: ImpactDeck, screen: Screen) -> Element | None:
    """The element at which the beam is measured; None for the end of the line."""
    if screen.place is None:
        return None
    dumps = [dump for dump in deck.dumps() if dump.v(3) <= deck.end()]
    for dump in dumps:
        if str(screen.place).lower() in (dump.name.lower(), dump.label) or _is_at(screen, dump.v(3)):
            return dump
    if _is_at(screen, deck.end()):
        return None
    choices = ", ".join(f"{dump.name} at {dump.v(3):g} m" for dump in dumps) or "none"
    raise SettingsError(
        f"{screen.setting}: {deck.names[0]} has no dump (type -2) at {screen.place} before its end at "
        f"{deck.end():g} m. It has {choices}"
    )


def readable_dump(deck: ImpactDeck, screen: Screen) -> Element | None:
    """As `dump_at`. Raises `SettingsError` if IMPACT-T would not leave the beam at that place in its file."""
    dump = dump_at(deck, screen)
    if (reason := _why_not(deck, dump)) is not None:
        raise SettingsError(f"{deck.names[0]}: {reason}")
    return dump


def z_of(deck: ImpactDeck, screen: Screen) -> float:
    """The z at which `screen` is measured."""
    dump = dump_at(deck, screen)
    return deck.end() if dump is None else dump.v(3)


def longest_step(deck: ImpactDeck, z: float) -> float:
    """The longest time step, in s, that the bunch may take as it passes `z`."""
    near = 2 * SPEED_OF_LIGHT * deck.time_step(z)
    steps = [deck.time_step(z + offset) for offset in (-near, 0, near)]
    if deck.header["nemission"] > 0 and z < SPEED_OF_LIGHT * deck.header["temission"]:
        steps.append(deck.header["temission"] / deck.header["nemission"])
    return max(steps)


def with_screens(deck: ImpactDeck, screens: Sequence[Screen]) -> ImpactDeck:
    """With a dump at each z of `simulator.screens` that has none. Raises `SettingsError` if one could not be read."""
    if deck.end() <= 0:
        raise SettingsError(
            f"{deck.names[0]} ends at z = {deck.end():g} m, at its last line. A stop is `0 0 0 -99 Z 0 Z /`"
        )
    deck = deck.with_end()
    if (last := deck.elements[-1]).type == STOP and last.end < last.v(3) - _SAME_PLACE:
        raise SettingsError(
            f"{deck.names[0]}: the stop asks for {last.v(3):g} m in V3, but IMPACT-T would end at its V1, "
            f"{last.end:g} m. Make the two equal"
        )
    for screen in screens[1:]:
        places = [deck.end(), *(dump.v(3) for dump in deck.dumps())]
        if screen.z is not None and 0 < screen.z < deck.end() and not any(_is_at(screen, z) for z in places):
            unit = max(_FIRST_FREE_UNIT, *(e.bmpstp + len(deck.bunches) for e in deck.elements if e.type < 0), 0)
            deck = deck.with_dump(screen.z, unit)
    for screen in screens:
        readable_dump(deck, screen)
    return deck


def _is_at(screen: Screen, z: float) -> bool:
    return screen.z is not None and abs(screen.z - z) <= _SAME_PLACE


def _named(dump: Element) -> str:
    return f"the {'screen' if dump.name.startswith(ADDED) else f'dump {dump.name}'} at {dump.v(3):g} m"


def _dipole_around(deck: ImpactDeck, z: float) -> Element | None:
    return next((e for e in deck.elements if e.type == DIPOLE and e.v(1) < z < e.end - 1e-9), None)


def _why_not(deck: ImpactDeck, dump: Element | None) -> str | None:
    if dump is None and (dipole := _dipole_around(deck, deck.end())) is not None:
        return (
            f"the line ends at {deck.end():g} m, inside the dipole {dipole.name}, and IMPACT-T would go on to its "
            f"exit at {dipole.end:g} m. Move the stop out of it"
        )
    if dump is None:
        return None
    dumps = deck.dumps()
    queue = dumps[: dumps.index(dump) + 1]
    for index, listed in enumerate(queue):
        # IMPACT-T waits for each dump in turn, so one that it misses holds up all that follow.
        if (dipole := _dipole_around(deck, listed.v(3))) is not None:
            return f"{_named(listed)} is inside the dipole {dipole.name}, where IMPACT-T writes none. Move it"
        if index and listed.v(3) <= queue[index - 1].v(3):
            return (
                f"{_named(listed)} is listed after {_named(queue[index - 1])}, so IMPACT-T writes neither it nor "
                "any that follows. List the dumps in order of z, each at a different z"
            )
    count = len(deck.bunches)
    if dump.bmpstp in _TABLES or any(abs(dump.bmpstp - unit) < count for unit in (40, 50, 60, 70)):
        return f"{_named(dump)} uses fort.{dump.bmpstp}, which is one of IMPACT-T's own files. Give it another Bmpstp"
    for other in deck.elements:
        writes = other.type in (DUMP, SLICES) and dump.v(3) <= other.v(3) <= deck.end()
        reads = other.type == WAKE and other.bnseg > 0
        if other is not dump and (writes or reads) and abs(other.bmpstp - dump.bmpstp) < count:
            clash = f"would be overwritten by {other.name} at {other.v(3):g} m" if writes else f"is {other.name}'s wake"
            return f"fort.{dump.bmpstp} of {_named(dump)} {clash}. Give each its own Bmpstp"
    return None
