import numpy as np


def outputs(workdir):
    """The vertical displacement of each free joint, and the axial stress in each bar."""
    rows = [line.split() for line in (workdir / "truss.dat").read_text().splitlines() if line.strip()[:1].isdigit()]
    joints = np.array([row for row in rows if len(row) == 4], float)
    points = np.array([row[:8] for row in rows if len(row) >= 8], float)
    axial = points[:, 2:5].sum(axis=1)  # the trace of a uniaxial stress
    return {"sag": joints[:4, 2], "stress": axial.reshape(10, -1).mean(axis=1)}
