import re

import numpy as np


def table(text, title):
    """The first block of rows of numbers below this title."""
    block = re.search(r"(?:^ +\d+ +[-\d].*\n)+", text.partition(title)[2], re.MULTILINE)[0]
    return np.array([line.split() for line in block.splitlines()], float)


def outputs(workdir):
    """`stress` is the largest von Mises stress at the integration points of each brick."""
    text = (workdir / "cantilever.dat").read_text()
    normal, shear = np.hsplit(table(text, "stresses")[:, 2:], 2)
    mises = np.sqrt(0.5 * ((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) + 3 * (shear**2).sum(axis=1))
    return {
        "mass": 7.85e-6 * table(text, "volume")[:, 1].sum(),
        "deflection": -table(text, "displacements")[:, 3].mean(),
        "stress": mises.reshape(18, -1).max(axis=1),
        "frequencies": table(text, "E I G E N V A L U E   O U T P U T")[:, 3],
    }
