import logging
from pathlib import Path

from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

PIPES = [(1, 2), (2, 3), (2, 4), (4, 5), (4, 6), (6, 7), (3, 5), (5, 7)]
JUNCTIONS = range(2, 8)

logging.getLogger("wntr").setLevel(logging.ERROR)  # it warns of each negative pressure


def evaluate(inputs):
    """The pressure at each junction, in m. It is far below 0 where the pipes cannot carry the demand."""
    junctions = zip(JUNCTIONS, inputs["elevation"], inputs["demand"], strict=True)
    lines = ["[RESERVOIRS]", "1 210", "[JUNCTIONS]", *(" ".join(map(str, row)) for row in junctions), "[PIPES]"]
    for number, (start, end) in enumerate(PIPES, 1):
        lines.append(f"{number} {start} {end} 1000 {25.4 * inputs['inches'][inputs[f'pipe{number}']]} 130")
    Path("network.inp").write_text("\n".join([*lines, "[OPTIONS]", "Units CMH", "Accuracy 1e-5", "[END]", ""]))
    epanet = ENepanet()
    epanet.ENopen("network.inp", "network.rpt", "")
    try:
        epanet.ENsolveH()
        return {"pressure": [epanet.ENgetnodevalue(epanet.ENgetnodeindex(str(j)), EN.PRESSURE) for j in JUNCTIONS]}
    finally:
        epanet.ENclose()
