"""Turn a simulator's answer into plain values, so that none of the user's classes leaves the sandbox.

numpy is imported only for an answer that needs it, since it would double the time that a sandbox takes to start.
"""

import numbers
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simulators.base import Group
from simulators.errors import OutputError

if TYPE_CHECKING:
    import numpy as np


def plain_outputs(answer: Any) -> dict[str, Any]:
    """Numbers, text, `None`, numeric arrays and `Group`s by name. Nested mappings are flattened with dots."""
    if not isinstance(answer, Mapping):
        raise OutputError(
            f'the simulator must return a dict of outputs by name, such as {{"f1": 0.5}}, not {reprlib.repr(answer)}'
        )
    outputs: dict[str, Any] = {}
    _flatten(answer, "", outputs)
    return outputs


def _flatten(mapping: Mapping[Any, Any], prefix: str, outputs: dict[str, Any]) -> None:
    for key, value in mapping.items():
        name = prefix + _text(key)
        if type(value) is not float and isinstance(value, Mapping):
            _flatten(value, f"{name}.", outputs)
        elif name in outputs:
            raise OutputError(f"the simulator returned two outputs named {name!r}")
        else:
            outputs[name] = _plain(value)


def _text(value: Any) -> str:
    data = value if isinstance(value, bytes) else str(value).encode(errors="replace")
    return data.decode(errors="replace")


def _plain(value: Any) -> Any:
    if value is None or type(value) in (float, bool):
        return value
    if isinstance(value, str | bytes):
        return _text(value)
    if isinstance(value, Group):
        arrays = {_text(name): _storable(array) for name, array in value.arrays.items()}
        attrs = {
            _text(path): {_text(name): _attribute(item) for name, item in items.items()}
            for path, items in value.attrs.items()
        }
        return Group(arrays, attrs)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    import numpy as np

    array = _numeric(value)
    # An array of one number stays an array, or a formula would combine it with every entry of a longer one.
    if array is not None and (array.size != 1 or (array.ndim and array.dtype.kind != "c")):
        return array
    if array is not None and array.dtype.kind in "bi":
        return array.item()
    if array is not None:
        return _text(array.item()) if array.dtype.kind == "c" else float(array.item())
    try:  # Decimal, Fraction, mpmath, sympy
        return float(value) if hasattr(value, "__float__") and not isinstance(value, np.ndarray) else _text(value)
    except (TypeError, ValueError, OverflowError):
        return _text(value)


def _numeric(value: Any) -> "np.ndarray | None":
    import numpy as np

    try:
        if hasattr(value, "detach"):  # a torch tensor, perhaps on a GPU or with a gradient
            value = value.detach().cpu()
        if hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        return None
    return array if array.dtype.kind in "biufc" else None


def _storable(value: Any) -> "np.ndarray":
    import numpy as np

    array = np.asarray(value)
    return array.astype(str) if array.dtype.hasobject else array


def _attribute(value: Any) -> Any:
    if type(value) in (str, bytes, int, float, bool):
        return value
    stored = _storable(value)
    return stored.item() if stored.ndim == 0 and stored.dtype.kind == "U" else stored[()]
