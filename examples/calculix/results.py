"""Reads CalculiX's load.dat."""

from pathlib import Path

import numpy as np


def read(workdir: Path) -> dict[str, float]:
    """The mean deflection of the tip in mm, and the largest von Mises stress at an integration point in MPa."""
    rows = [line.split() for line in (workdir / "load.dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdecimal()]
    moves = np.array([row[1:] for row in rows if len(row) == 4], float)
    xx, yy, zz, xy, xz, yz = np.array([row[2:] for row in rows if len(row) == 8], float).T
    von_mises = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + xz**2 + yz**2))
    return {"deflection": float(np.linalg.norm(moves.mean(axis=0))), "stress": float(von_mises.max())}
