"""The figures of docs/benchmarks/features.md: `python benchmarks/photoinjector.py sample|resolution`."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from simulators import Context
from simulators.errors import BeamLostError
from simulators.photoinjector import Photoinjector

FINE = {"particles": 8000, "mesh": 32, "refinement": 2}
GOOD = {"laser_length": 14e-12, "buncher_voltage": 1e4, "solenoid1_field": 0.048, "solenoid1_position": 0.16}
DESIGNS = {
    "nominal": {},
    "2 fC": GOOD | {"emitted_charge": 2e-15, "laser_spot_size": 1.2e-6},
    "80 fC": GOOD | {"emitted_charge": 8e-14, "laser_spot_size": 9e-6},
}


def timed(inputs: dict[str, float], **settings: Any) -> dict[str, float]:
    start = time.process_time()
    try:
        outputs = dict(Photoinjector(Context(Path()), **settings).evaluate(inputs, Path()))
    except BeamLostError:
        outputs = {"transmission": 0.0, "norm_emit_x": np.nan, "sigma_t": np.nan}
    return outputs | {"cpu_seconds": time.process_time() - start}


def sample(count: int = 100) -> None:
    """Transmission and cost over a Latin hypercube of the default ranges."""
    variables = Photoinjector(Context(Path())).vocs()["variables"]
    results = []
    for point in qmc.LatinHypercube(len(variables), rng=0).random(count):
        inputs = {}
        for share, (name, variable) in zip(point, variables.items(), strict=True):
            low, high = variable["range"]
            inputs[name] = low * (high / low) ** share if "scale" in variable else low + share * (high - low)
        results.append(timed(inputs))
    transmission = np.array([result["transmission"] for result in results])
    print(f"of {count}: {np.sum(transmission > 0)} arrive, {np.sum(transmission >= 0.99)} with 99% or more")
    for name in ("transmission", "norm_emit_x", "sigma_t", "cpu_seconds"):
        low, median, high = np.nanquantile([result[name] for result in results], [0, 0.5, 1])
        print(f"{name}: least {low:.3g}, median {median:.3g}, most {high:.3g}")


def resolution() -> None:
    """The default settings beside finely resolved ones."""
    for label, inputs in DESIGNS.items():
        for name, settings in (("default", {}), ("fine", FINE)):
            result = timed(inputs, **settings)
            shown = ("norm_emit_x", "sigma_x", "sigma_t", "transmission", "cpu_seconds")
            print(label, name, *(f"{key}={result[key]:.3g}" for key in shown), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", choices=["sample", "resolution"])
    {"sample": sample, "resolution": resolution}[parser.parse_args().figures]()
