"""Names for the values of an IMPACT-T deck, which itself knows them only by position. They follow lume-impact's."""

HEADER = tuple(
    tuple(line.split())
    for line in (
        "npcol nprow",
        "dt ntstep nbunch",
        "dim np flagmap flagerr flagdiag flagimg zimage",
        "nx ny nz flagbc xrad yrad perdlen",
        "flagdist rstartflg flagsbstp nemission temission",
        "sigx sigpx muxpx xscale pxscale xmu1 xmu2",
        "sigy sigpy muypy yscale pyscale ymu1 ymu2",
        "sigz sigpz muzpz zscale pzscale zmu1 zmu2",
        "bcurr bkenergy bmass bcharge bfreq tini",
    )
)
LEADING = ("l", "bnseg", "bmpstp", "type")
"""What stands before V1 in an element's line."""

DIPOLE, DUMP, TIME_STEP, WAKE, MERGE, SLICES, STOP = 4, -2, -4, -6, -7, -9, -99  # types of elements
POSITIONS = {-1: 2, -11: 2, **dict.fromkeys(range(-9, -1), 3), **dict.fromkeys((-12, -13, -16, -17), 1)}
"""For an element of a negative type, which of V1, V2, ... is the z at which it begins to act."""
IN_TURN = (-1, -11, -12, -16, -17)  # IMPACT-T handles each of these types strictly in the deck's order
PARTICLE_FILES = (16, 24, 25, 166, 167)  # values of Flagdist
ERRORS = ("x_offset", "y_offset", "x_rotation", "y_rotation", "z_rotation")

_REAL = {"dt", "zimage", "xrad", "yrad", "perdlen", "temission"}
WHOLE = {*(name for line in HEADER[:5] for name in line if name not in _REAL), *LEADING[1:]}

_ERRORS = " ".join(ERRORS)
_CAVITY = f"zedge rf_field_scale rf_frequency theta0_deg file_id radius {_ERRORS}"
_VALUES = {
    0: "zedge radius",
    1: f"zedge b1_gradient l_effective radius {_ERRORS}",
    3: f"zedge b_field file_id radius {_ERRORS}",
    4: f"zedge b_field_x b_field file_id half_gap {_ERRORS}",
    **dict.fromkeys((101, 102, 103, 110, 113), "zedge rf_field_scale rf_frequency theta0_deg file_id"),
    **dict.fromkeys((104, 111, 112), _CAVITY),
    105: f"{_CAVITY} solenoid_field_scale",
    -2: "v1 v2 s",
    -4: "v1 v2 s dt",
    -8: "v1 is_on s",
    -99: "v1 v2 s",
}


def value_name(element_type: int, position: int) -> str:
    """The name of V`position`, which is `v<position>` where it has no better one."""
    names = _VALUES.get(element_type, "").split()
    return names[position - 1] if position <= len(names) else f"v{position}"
