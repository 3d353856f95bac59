"""archive.h5 and the files of array outputs.

Each is built in memory and then replaces the old file whole. No HDF5 file is ever open for writing on the disk, so a
kill cannot damage one and a reader never blocks the run.
"""

import contextlib
import io
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

from orchestrator.archive.journal import FORMAT_VERSION
from orchestrator.archive.state import RunState
from orchestrator.archive.table import columns, level_names, provenance
from orchestrator.config import yaml12
from orchestrator.study import is_number
from simulators import Group

NAME = "archive.h5"
_FIELDS = {"id": np.int64, "started": float, "finished": float, "attempts": np.int64, "worker": np.int64}
_TEXT_FIELDS = ("status", "host", "error", "source")


def arrays_file(id: int) -> str:
    """Where an evaluation's array outputs lie, relative to the run directory."""
    return f"arrays/{id}.h5"


def encode_archive(state: RunState) -> bytes:
    """The bytes of the run's HDF5 archive, with all finished evaluations."""
    rows = [state.evaluations[id] for id in (sorted(state.evaluations) if state.evaluates else state.evaluations)]
    found, study = columns(state, rows), state.study
    units = state.header["units"]
    with _in_memory() as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["study"] = _storable(yaml12.dump(state.header["config"]))
        file.attrs["versions"] = json.dumps(state.header["versions"])
        if state.reference_point:
            file.attrs["reference_point"] = json.dumps(state.reference_point)
        group = file.create_group("evaluations")
        for name, dtype in _FIELDS.items():
            group[name] = np.array([getattr(row, name) for row in rows], dtype=dtype)
        for name in _TEXT_FIELDS:
            _add_text(group, name, [getattr(row, name) for row in rows])
        if study.levels:
            _add_text(group, "fidelity", level_names(state, rows))
        for name, values in provenance(rows).items():
            _add_text(group, name, values)

        inputs = group.create_group("inputs", track_order=True)
        kinds = {v.name: v.choices or (0 if v.integer else 0.0,) for v in study.variables}
        input_units = {variable.name: variable.unit for variable in study.variables}
        for name, values in found.inputs.items():
            examples = [*kinds.get(name, [study.constants.get(name, 0)]), *values]
            if all(type(value) is int and abs(value) < 2**63 for value in examples):
                inputs[escape(name)] = np.array(values, dtype=np.int64)
            else:
                _add_column(inputs, name, values, text=not set(map(type, examples)) <= {int, float, bool, type(None)})
            _set_unit(inputs[escape(name)], input_units.get(name))

        outputs = group.create_group("outputs", track_order=True)
        for name, values in found.outputs.items():
            text = name not in study.scored_names and set(map(type, values)) - {type(None)} == {str}
            _add_column(outputs, name, values, text=text)
            _set_unit(outputs[escape(name)], units.get(name))

        arrays = file.create_group("arrays")
        for row in rows:
            if row.arrays:
                arrays[str(row.id)] = h5py.ExternalLink(arrays_file(row.id), "/")
        return _image(file)


def encode_arrays(outputs: Mapping[str, np.ndarray | Group]) -> bytes:
    """The bytes of an HDF5 file with one evaluation's array outputs."""
    with _in_memory() as file:
        for name, output in outputs.items():
            if isinstance(output, np.ndarray):
                file[escape(name)] = output
                continue
            group = file.create_group(escape(name))
            for path, array in output.arrays.items():
                group[path] = array
            for path, attributes in output.attrs.items():
                node = group if not path else group[path] if path in group else group.create_group(path)
                # openPMD asks for strings of fixed length.
                node.attrs.update(
                    {k: np.bytes_(v.encode()) if isinstance(v, str) else v for k, v in attributes.items()}
                )
        return _image(file)


def read_arrays(path: Path | bytes, names: Iterable[str], most: float = np.inf) -> dict[str, np.ndarray]:
    """The array outputs of these `names` in a file, or in its bytes. A name may be `GROUP/PATH`.

    Arrays that are missing, or have more than `most` entries, are left out.
    """
    found = {}
    with contextlib.suppress(OSError), _opened(path) as file:
        for name in names:
            if isinstance(node := file.get(escape(name), file.get(name)), h5py.Dataset) and node.size <= most:
                found[name] = np.asarray(node[()])
    return found


def read_all_arrays(source: Path | bytes) -> dict[str, np.ndarray]:
    """All arrays in a file by name, and as `GROUP/PATH` within a group. Empty if the file is absent."""
    found: dict[str, np.ndarray] = {}

    def take(path: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            top, slash, rest = path.partition("/")
            found[unquote(top) + slash + rest] = np.asarray(node[()])

    with contextlib.suppress(FileNotFoundError), _opened(source) as file:
        file.visititems(take)
    return found


def with_arrays(path: Path, arrays: Mapping[str, np.ndarray | Group]) -> bytes:
    """The bytes of this file of arrays with `arrays` added or replaced. The file need not exist."""
    return joined([encode_arrays(arrays), path])


def joined(sources: Iterable[Path | bytes], names: Iterable[str] | None = None) -> bytes:
    """The bytes of one file with the outputs of all `sources`, or only `names`. The first source with a name wins."""
    wanted = None if names is None else set(map(escape, names))
    with _in_memory() as merged:
        for source in sources:
            with contextlib.suppress(FileNotFoundError), _opened(source) as file:
                for name in file.keys() - merged.keys():
                    if wanted is None or name in wanted:
                        file.copy(name, merged)
        return _image(merged)


@contextlib.contextmanager
def _opened(source: Path | bytes) -> Iterator[h5py.File]:
    """Open a file without HDF5's locks, which some file systems lack. As a stream, it may also be open elsewhere."""
    stream = source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
    with stream, h5py.File(stream, locking=False) as file:
        yield file


def escape(name: str) -> str:
    """The name as an HDF5 key. HDF5 would take `/` for a separator, and `.` for the group itself."""
    escaped = _storable(name).replace("%", "%25").replace("/", "%2F")
    return {".": "%2E", "": "%"}.get(escaped, escaped)


def _in_memory() -> h5py.File:
    return h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)


def _image(file: h5py.File) -> bytes:
    file.flush()
    return bytes(file.id.get_file_image())


def _add_column(group: h5py.Group, name: str, values: Sequence[Any], *, text: bool) -> None:
    if text:
        _add_text(group, escape(name), ["" if value is None else str(value) for value in values])
        return
    if not set(map(type, values)) <= {float, bool, type(None)}:
        values = [value if isinstance(value, float | bool) or is_number(value) else None for value in values]
    group[escape(name)] = np.array(values, dtype=float)


def _add_text(group: h5py.Group, name: str, values: Sequence[str]) -> None:
    cleaned = {value: _storable(value) for value in set(values)}
    group.create_dataset(name, data=np.array([cleaned[v] for v in values], dtype=object), dtype=h5py.string_dtype())


def _set_unit(dataset: h5py.Dataset, unit: str | None) -> None:
    if unit:
        dataset.attrs["unit"] = _storable(unit)


def _storable(text: str) -> str:
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
