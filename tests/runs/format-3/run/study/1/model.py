# An edit that changes no output.
def evaluate(inputs):
    gap = inputs["gap"]
    yield {"residual": gap**2}
    return {"cost": inputs["load"] / gap + inputs["depth"], "profile": [gap, 2 * gap]}
