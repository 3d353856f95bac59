"""Numbers and headerless tables as Fortran programs write them."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from simulators.errors import OutputError

Layout = tuple[int, dict[str, tuple[int, float]]]
"""A table's number of columns, and for each output its column and the factor that converts it to our unit."""

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)
_D_TO_E = str.maketrans("dD", "eE")
_BARE_EXPONENT = re.compile(r"([+-]\d{3})(?![\d.])(?<=\d[+-]\d{3})")
_TOUCHING = re.compile(r"-(?<=\d-)")
_COMMENT = re.compile(r"[#!].*")
_CHUNK = 1 << 20  # characters


def number(text: str) -> float | None:
    """The value of `1.5`, `1.d-9` or `1.234-100`; None for anything else."""
    match = _NUMBER.fullmatch(text.strip())
    return None if match is None else float(f"{match[1]}e{match[2] or match[3] or 0}")


def separate(text: str) -> str:
    """Repair Fortran's numbers: separate those that touch, restore a missing `E`, and turn `****` into `nan`."""
    return _TOUCHING.sub(" -", re.sub(r"\*+", " nan ", _BARE_EXPONENT.sub(r"e\1", text)))


def encoding_of(path: Path) -> str:
    """UTF-16 for a file that begins with its byte-order mark, else UTF-8."""
    with path.open("rb") as file:
        return "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"


def read_table(path: Path, *, skip: int = 0) -> np.ndarray:
    """Rows of numbers, shape (rows, columns), with NaN for `****`. A file that is empty or cut short is an error."""
    blocks: list[np.ndarray] = []
    ending: list[str] = []
    first = skip + 1
    try:
        with path.open(encoding=encoding_of(path), errors="replace") as file:
            for _ in range(skip):
                file.readline()
            while lines := file.readlines(_CHUNK):
                if (block := _parse(lines, first, blocks[0].shape[1] if blocks else None, path)) is not None:
                    blocks.append(block)
                first += len(lines)
                ending = (ending + lines[-2:])[-2:]
    except OSError as error:
        raise OutputError(f"cannot read {path.name}: {error.strerror}") from None
    if not blocks:
        raise OutputError(f"{path.name} is empty")
    if _ends_inside_a_number(ending):
        raise OutputError(f"{path.name} is truncated: line {first - 1} breaks off")
    return np.concatenate(blocks)


def _parse(lines: list[str], first: int, width: int | None, path: Path) -> np.ndarray | None:
    """NumPy's parser reads nearly every block; only the others pay for a repair."""
    if any(line.strip() for line in lines) and (block := _load(lines, width)) is not None:
        return block
    text = _COMMENT.sub("", "".join(lines)).translate(_D_TO_E)
    if not text.strip():
        return None
    if (block := _load(text.split("\n"), width)) is not None:
        return block
    repaired = separate(text).split("\n")
    if (block := _load(repaired, width)) is not None:
        return block
    for index, line in enumerate(repaired):
        if not (count := len(line.split())):
            continue
        width = width or count
        where = f"line {first + index}"
        if count == width and _load([line], width) is not None:
            continue
        if count < width or not lines[index].endswith("\n"):
            raise OutputError(f"{path.name} is truncated: {where} breaks off after {count} of {width} values")
        raise OutputError(f"{path.name}, {where}: expected {width} numbers, found {lines[index].strip()[:80]!r}")
    raise OutputError(f"{path.name} is not a table of numbers")


def _load(lines: list[str], width: int | None) -> np.ndarray | None:
    try:
        block = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        return None
    return block if width in (None, block.shape[1]) else None


def _ends_inside_a_number(ending: list[str]) -> bool:
    """Whether a table is cut inside its last number. Without a line end, that must look like the number above it."""
    if ending[-1].endswith("\n") or not ending[-1].strip() or _COMMENT.search(ending[-1]):
        return False
    shapes = [re.sub(r"\d", "0", re.sub("[+-]", "", line.split()[-1])) for line in ending if line.strip()]
    return len(shapes) < 2 or shapes[0] != shapes[1]


def last_row(rows: np.ndarray, layout: Layout, name: str) -> dict[str, float]:
    """The outputs in the last row of a code's own table, without those that it gives as `NaN` or `****`."""
    width, columns = layout
    if rows.shape[1] != width:
        raise OutputError(f"{name} has {rows.shape[1]} columns, where this kind of table has {width}")
    values = {key: float(rows[-1, column]) * unit for key, (column, unit) in columns.items()}
    tidy: dict[str, Callable[[float], float]] = {"n_particle": round, "charge": abs}
    return {key: tidy.get(key, float)(value) for key, value in values.items() if np.isfinite(value)}
