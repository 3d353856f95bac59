"""An optimizer's state as a zip of arrays and JSON, with no pickle in it."""

import io
import json
from typing import Any

import numpy as np

NAME = "checkpoints/optimizer.npz"


def encode(state: dict[str, Any]) -> bytes:
    """An optimizer's state as the bytes of an `.npz` file. It may hold only arrays and JSON values."""
    arrays: dict[str, Any] = {}

    def replace(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a checkpoint holds arrays and JSON values, not {type(value).__name__}")
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"__array__": name}

    text = json.dumps(state, default=replace)
    stream = io.BytesIO()
    np.savez(stream, state=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return stream.getvalue()


def decode(data: bytes) -> dict[str, Any]:
    """The state in these bytes. Any damage raises an error, since the zip file has checksums."""
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        state: dict[str, Any] = json.loads(
            arrays["state"].tobytes(),
            object_hook=lambda item: arrays[item["__array__"]] if "__array__" in item else item,
        )
    return state
