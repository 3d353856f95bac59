"""Independent calls of one function, spread over the CPUs of a Ray session."""

import itertools
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import ray
from ray.exceptions import RayError

from orchestrator.execution.ray.privacy import restore_home

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_QUEUED = 2000  # enough for an autoscaler to see the demand, few enough for `ray.wait` to stay quick


def run_tasks(
    function: Callable[[Item], Value], items: Iterable[Item], at_once: int | None = None
) -> Generator[tuple[Item, Value | Exception], None, None]:
    """Yield each item with its value as it ends, or with the error if its worker was lost on every try.

    Each call has one CPU. Closing the iterator cancels those that are left.
    """
    task: Any = ray.remote(num_cpus=1, max_retries=1)(_call)
    waiting = iter(items)
    running: dict[Any, Item] = {}
    try:
        while True:
            for item in itertools.islice(waiting, (at_once or _MOST_QUEUED) - len(running)):
                running[task.remote(function, item)] = item
            if not running:
                return
            (reference,), _ = ray.wait(list(running))
            try:
                value = ray.get(reference)
            except RayError as error:
                value = error
            yield running.pop(reference), value
    finally:
        for reference in running:
            ray.cancel(reference, force=True)


def _call(function: Callable[[Item], Value], item: Item) -> Value:
    restore_home()
    return function(item)
