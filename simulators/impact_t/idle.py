"""The values of a deck that IMPACT-T reads and then does not use."""

from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from simulators.accelerator.deck import Parameter
from simulators.impact_t.deck import Element, ImpactDeck
from simulators.impact_t.names import (
    DIPOLE,
    DUMP,
    ERRORS,
    HEADER,
    IN_TURN,
    PARTICLE_FILES,
    POSITIONS,
    STOP,
    TIME_STEP,
    WAKE,
    value_name,
)

_SHAPE = {name for line in HEADER[5:8] for name in line[:3]}
_SCALES = {name for line in HEADER[5:8] for name in line[3:5]}
OFFSETS = [name for line in HEADER[5:8] for name in line[5:]]
_OF_THE_BUNCH = {*_SHAPE, *_SCALES, *OFFSETS, "np", "flagdist", "temission", "bcurr", "bkenergy", "tini"}
_OF_THE_LAST_FILE = {"ntstep", "flagerr", "flagdiag", "flagimg", "nx", "ny", "nz", "xrad", "yrad", "perdlen"}
_TAKE_ERRORS = (1, 5, 105)


def why_idle(
    deck: ImpactDeck,
    parameter: Parameter,
    varied: Mapping[Parameter, Any],
    furthest: float | None = None,
    replaced: bool = False,
) -> str | None:
    """Why `parameter` has no effect, or None.

    `furthest` is the last z that is measured, if that is not the end. `replaced` says that `beam` gives the bunch.
    """
    owners = [deck.owners[place] for key in varied for place in key.places]
    given = {(owner if isinstance(owner, int) else owner.label, name) for owner, name in owners}
    example = deck.with_defined(varied)
    elements = {element.label: element for element in example.elements}
    reasons = []
    for owner, name in (deck.owners[place] for place in parameter.places):
        if not isinstance(owner, int):
            reasons.append(_of_element(example, elements.get(owner.label, owner), name, given, furthest))
        elif replaced and name in _OF_THE_BUNCH:
            reasons.append("simulator.beam gives the bunch. Set one of its keys, such as beam:sigma_x")
        elif owner >= len(example.bunches):
            reasons.append(f"Nbunch is {len(example.bunches)}")
        else:
            reasons.append(_of_header(example, owner, name, given))
    return reasons[0] if all(reasons) else None


def _of_header(deck: ImpactDeck, index: int, name: str, given: set[tuple[int | str, str]]) -> str | None:
    bunch, last = deck.bunches[index], len(deck.bunches) - 1
    flag = f"Flagdist {bunch['flagdist']:g}"
    if bunch["flagdist"] in PARTICLE_FILES and (name in _SHAPE or (name in _SCALES and bunch["flagdist"] in (16, 166))):
        return f"{flag} takes the particles from a file. Use simulator.beam to vary the bunch"
    # Wakes and coherent radiation still take the charge from Bcurr, and 0 switches space charge off.
    collective = any(element.type in (WAKE, DIPOLE) for element in deck.elements)
    if name == "bcurr" and bunch["flagdist"] == 166 and bunch["bcurr"] and not collective:
        return f"{flag} takes each particle's charge from the file. Use Flagdist 16, or simulator.beam"
    if deck.header["nemission"] <= 0 and name in ("bkenergy", "temission"):
        if name == "temission":
            return "Nemission is not above 0, so there is no cathode"
        if (index, "zmu2") not in given:
            return "it sets only the speed of particles that wait behind a cathode. The beam's γβ is zmu2"
    if index < last and name in _OF_THE_LAST_FILE and (last, name) not in given:
        return f"IMPACT-T takes it from the file of the last bunch. Set bunch{last + 1}:{name}"
    return None


def _of_element(
    deck: ImpactDeck, element: Element, name: str, given: set[tuple[int | str, str]], furthest: float | None
) -> str | None:
    own = {key for label, key in given if label == element.label}
    last = deck.elements[-1]
    if element.type == STOP and name == "v1" and "s" not in own and element.v(1) > element.v(3):
        return f"the line still ends at the stop's s, {element.v(3):g} m. Set {element.name}:s"
    if element.type in (DUMP, TIME_STEP) and name in ("v1", "v2") and "s" not in own and element is not last:
        return f"its position is its V3. Set {element.name}:s"
    if furthest is None and not any(label == last.label and key in ("s", "l", "zedge") for label, key in given):
        furthest = deck.end()
    if element.type < 0:
        return _of_action(deck, element, name, given, furthest)
    if furthest is not None and element.v(1) >= furthest and "zedge" not in own:
        return f"{element.name} begins at {element.v(1):g} m, and the beam is last measured at {furthest:g} m"
    if name in ("bnseg", "bmpstp"):
        return "IMPACT-T uses it only in elements of a negative type"
    if name in ERRORS and element.type not in _TAKE_ERRORS:
        return f"IMPACT-T does not misalign an element of type {element.type}"
    # A quadrupole's roll is how a deck makes a skew one.
    if name in ERRORS and deck.bunches[-1]["flagerr"] != 1 and (element.type, name) != (1, "z_rotation"):
        return "Flagerr is not 1, so elements are not misaligned. Set it to 1 in the deck's third line"
    if name in ("theta0_deg", "rf_frequency") and not element.v(2) and "rf_field_scale" not in own:
        return f"the rf_field_scale of {element.name} is 0"
    return None


def _of_action(
    deck: ImpactDeck, element: Element, name: str, given: set[tuple[int | str, str]], furthest: float | None
) -> str | None:
    """Why a value of an element of negative type has no effect, or None. Such an element acts at a single z."""
    if (position := POSITIONS.get(element.type)) is None or (element is deck.elements[-1] and name in ("l", "v1")):
        return None
    place, z = value_name(element.type, position), element.v(position)
    if (element.label, place) in given or name == "bmpstp":  # which names a file that another may need
        return None
    if name == "v1" and position > 1:
        return f"its position is its V{position}. Set {element.name}:{place}"
    if furthest is not None and z > furthest:
        return f"{element.name} acts at {z:g} m, and the beam is last measured at {furthest:g} m"
    earlier = takewhile(lambda other: other.label != element.label, deck.elements) if element.type in IN_TURN else ()
    for other in earlier:
        if other.type == element.type and other.v(position) >= z and (other.label, place) not in given:
            return f"{element.name} is listed after {other.name}, so IMPACT-T skips it. List them in order of z"
    return None
