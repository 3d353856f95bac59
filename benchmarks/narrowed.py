"""What results outside a narrowed range are worth to `auto`: `python benchmarks/narrowed.py`.

DTLZ2 with 8 variables is run for 40 evaluations. Then three ranges shrink from [0, 1] to [0.6, 0.9], which cuts off
their optimum, 0.5. It prints the IGD to the narrowed front after further evaluations.
"""

import moocore
import numpy as np
import torch

from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space

SPACE = Space.continuous(8, 2)
LOW, WIDTH = np.array([0, 0.6, 0.6, 0.6, 0, 0, 0, 0]), np.array([1, 0.3, 0.3, 0.3, 1, 1, 1, 1])
SEEDS = range(5)


def dtlz2(x: np.ndarray) -> np.ndarray:
    """The two objectives."""
    return (1 + ((x[1:] - 0.5) ** 2).sum()) * np.array([np.cos(x[0] * np.pi / 2), np.sin(x[0] * np.pi / 2)])


def carry_on(optimizer: Auto, count: int, low: np.ndarray | float, width: np.ndarray | float) -> None:
    """`count` more evaluations, four at a time."""
    for _ in range(count // 4):
        optimizer.tell([Result(x, dtlz2(low + width * x)) for x in optimizer.ask(4)])


def main() -> None:
    """One line for each seed, with and without the outside results."""
    torch.set_num_threads(1)
    front = np.array([dtlz2(np.array([u, 0.6, 0.6, 0.6, 0.5, 0.5, 0.5, 0.5])) for u in np.linspace(0, 1, 200)])
    print("seed, outside results, IGD after 8, 16 and 24")
    for seed in SEEDS:
        carry_on(wide := Auto(Setup(SPACE, seed, 64)), 40, 0, 1)
        earlier = [Result((x - LOW) / WIDTH, f) for x, f in zip(wide.history.x, wide.history.f, strict=True)]
        for told in (earlier, [result for result in earlier if not SPACE.distance(result.x[None])[0]]):
            optimizer, distances = Auto(Setup(SPACE, seed, 64)), []
            optimizer.tell(told)
            for _ in range(3):
                carry_on(optimizer, 8, LOW, WIDTH)
                distances.append(f"{moocore.igd(optimizer.history.f, front):.3f}")
            print(seed, optimizer.history.n_outside, *distances, flush=True)


if __name__ == "__main__":
    main()
