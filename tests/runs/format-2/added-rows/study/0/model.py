def evaluate(inputs):
    return {"cost": inputs["width"] + inputs["cells"] + 8 / inputs["mesh"], "gains": [inputs["gap"], 3 * inputs["gap"]]}
