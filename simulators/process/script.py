"""Let `pickle` find what was defined in the user's script or notebook, as `multiprocessing` needs it to.

Such functions and classes are sent to the host by value, but still name `__main__` as their module.
"""

import gc
import pickle
import sys
from dataclasses import dataclass
from types import FunctionType
from typing import Any

_LOAD = "import sys; sys.path[:] = path; from simulators.process.script import load; load(recipe)"


def load(recipe: bytes) -> Any:
    """Unpickle, and put the script's definitions into the `__main__` of this process and of those that it spawns."""
    loaded = pickle.loads(recipe)
    if b"__main__" not in recipe:
        return loaded
    main = vars(sys.modules["__main__"])
    definitions = (item for item in gc.get_objects() if issubclass(type(item), FunctionType | type))
    theirs = [item for item in definitions if getattr(item, "__module__", None) == "__main__"]
    main.update({item.__qualname__: item for item in theirs})
    for item in theirs:  # of a decorated function and its wrapper, the script knows which one has the name
        if isinstance(item, FunctionType) and item.__globals__.get("__name__") == "__main__":
            main.update({name: value for name, value in item.__globals__.items() if not name.startswith("__")})
    _send_to_spawned(recipe)
    return loaded


@dataclass(frozen=True)
class _Loader:
    """Calls `load` where it is unpickled, which is before the new interpreter has its `sys.path`."""

    recipe: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return exec, (_LOAD, {"path": list(sys.path), "recipe": self.recipe})


def _send_to_spawned(recipe: bytes) -> None:
    """Send the definitions to spawned workers. They would import the script, which may not exist on this machine."""
    from multiprocessing import spawn

    usual = spawn.get_preparation_data
    spawn.get_preparation_data = lambda name: {**usual(name), "script": _Loader(recipe)}
