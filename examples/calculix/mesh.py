"""Writes mesh.inp: a tapered steel cantilever of quadratic bricks, in mm. It lies along x, and z is up."""

import itertools
import json
from pathlib import Path

CELLS = (12, 2, 2)
DENSITY = 7.85e-6  # kg/mm³
# The nodes of a C3D20 brick in CalculiX's order, in half cells: corners, then the middles of the edges.
_SQUARE, _MIDDLES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
BRICK = [
    (i, j, k) for ring, k in [(_SQUARE, 0), (_SQUARE, 2), (_MIDDLES, 0), (_MIDDLES, 2), (_SQUARE, 1)] for i, j in ring
]

design = json.loads(Path("inputs.json").read_text())
length, width, root, tip = (design[name] for name in ("length", "width", "root_height", "tip_height"))

numbers: dict[tuple[int, int, int], int] = {}
bricks = [
    [numbers.setdefault((2 * a + i, 2 * b + j, 2 * c + k), len(numbers) + 1) for i, j, k in BRICK]
    for a, b, c in itertools.product(*map(range, CELLS))
]

lines = ["*NODE, NSET=ALL"]
for place, number in numbers.items():
    u, v, w = (index / (2 * cells) for index, cells in zip(place, CELLS, strict=True))
    lines.append(f"{number}, {u * length:.6f}, {(v - 0.5) * width:.6f}, {(w - 0.5) * (root + u * (tip - root)):.6f}")
lines.append("*ELEMENT, TYPE=C3D20R, ELSET=BEAM")
for number, nodes in enumerate(bricks, 1):
    lines += [", ".join(map(str, [number, *nodes[:15]])) + ",", ", ".join(map(str, nodes[15:]))]
ends = {"ROOT": 0, "TIP": 2 * CELLS[0]}
sets = {name: [number for place, number in numbers.items() if place[0] == end] for name, end in ends.items()}
for name, members in sets.items():
    lines += [f"*NSET, NSET={name}", *(f"{number}," for number in members)]

Path("mesh.inp").write_text("\n".join(lines) + "\n")
outputs = {"mass": DENSITY * length * width * (root + tip) / 2, "tip_nodes": len(sets["TIP"])}
Path("outputs.json").write_text(json.dumps(outputs))
