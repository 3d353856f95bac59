"""Runs whose right answers can be worked out by hand."""

from tests.kit.invented import invent

VOCS = {
    "variables": {"n": {"range": [0, 9], "type": "int"}, "gap": {"range": [0.001, 0.005], "unit": "m"}},
    "objectives": {"size": {"type": "MINIMIZE", "unit": "m"}, "gain": "MAXIMIZE"},
    "constraints": {"heat": ["LESS_THAN", 5]},
}
# Evaluation i has n = i. The front is 0, 3 and 7. Its hypervolume is 1 * 2 + 2 * 5 + 1 * 6 = 18 nm.
RESULTS = [
    (1e-9, 2, 0),
    (3e-9, 1, 0),
    RuntimeError("mesh 17 collapsed at z = 0.25"),
    (2e-9, 5, 5),
    (1e-9, 9, 6),
    RuntimeError("mesh 4 collapsed at z = 1e-3"),
    TimeoutError("It timed out"),
    (4e-9, 6, 0),
]
POINTS = [[(i + 0.5) / 10, gap] for i, gap in enumerate([1, 0.5, 0.5, 1, 0.5, 0.5, 0.5, 0.25])]


def evaluate(inputs):
    if isinstance(result := RESULTS[inputs["n"]], Exception):
        raise result
    return dict(zip(("size", "gain", "heat"), result, strict=True))


def known_run(run_dir, count=8, vocs=VOCS, **keys):
    keys = {"budget": 8, "optimizer": "random", "reference_point": {"size": 5e-9, "gain": 0}} | keys
    return invent(run_dir, vocs, evaluate, POINTS[:count], workers=2, **keys)


def run_named(run_dir, text):
    """`text` stands wherever a user can put some: in names, a unit, a choice, an output and an error."""

    def evaluate(inputs):
        if inputs[text] > 0.85:
            raise RuntimeError(f"{text} broke")
        return {f"f{text}": inputs[text], "g": 1 - inputs[text], "note": text}

    vocs = {
        "variables": {text: {"range": [0, 1], "unit": text}, "pick": {"choices": [text, "other"]}},
        "objectives": {f"f{text}": "MINIMIZE", "g": "MINIMIZE"},
    }
    return invent(run_dir, vocs, evaluate, [[u, 0.25] for u in (0.25, 0.5, 0.75, 0.9)], optimizer="random")
