def evaluate(inputs):
    gap, depth = inputs["gap"], inputs["depth"]
    return {"cost": inputs["load"] / gap + depth + 1 / inputs["cells"], "profile": [gap * depth, 2 * gap]}
