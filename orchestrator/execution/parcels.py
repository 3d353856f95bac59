"""The files that a case hands to the cases `after` it: its working directory as one tar file."""

import filecmp
import io
import os
import shutil
import tarfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from orchestrator.archive.files import sync
from simulators import SimulationError
from simulators.process.sandbox import LOG
from simulators.process.staging import STAGED_TIME

_MOST_SENT = 1_000_000_000  # bytes that may pass through the driver, from a node that cannot see the run directory


def save(workdir: Path, path: Path, study_files: Path | None) -> None:
    """Pack the working directory into the file `path`, and return once that is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        _pack(workdir, file, study_files)
    sync(path)
    sync(path.parent)


def as_bytes(workdir: Path, study_files: Path | None) -> bytes:
    """Pack the working directory in memory, to send it to the driver. Raises `SimulationError` if it is too large."""
    if (size := sum(path.lstat().st_size for path in workdir.rglob("*"))) > _MOST_SENT:
        raise SimulationError(
            f"its files take {size / 1e6:,.0f} MB, and a node that cannot see the run directory can hand on only "
            f"{_MOST_SENT / 1e6:,.0f} MB. Let the case delete the files that later cases do not need"
        )
    _pack(workdir, stream := io.BytesIO(), study_files)
    return stream.getvalue()


def unpack(parcels: Mapping[str, Path | bytes], workdir: Path) -> None:
    """Put the files of these cases into a working directory.

    With several cases, each gets a folder with its name. Files on which they agree are also copied to the top.
    """
    for case, parcel in parcels.items():
        stream = io.BytesIO(parcel) if isinstance(parcel, bytes) else parcel.open("rb")
        try:
            with stream, tarfile.open(fileobj=stream) as archive:
                archive.extractall(workdir / case if len(parcels) > 1 else workdir, filter="tar")
        except tarfile.TarError as error:
            raise SimulationError(f"the files of the case '{case}' cannot be unpacked: {error}") from None
    if len(parcels) > 1:
        _copy_to_top([workdir / case for case in parcels], workdir)


def _pack(workdir: Path, file: BinaryIO, study_files: Path | None) -> None:
    """Links to the study's files are left out: those lie elsewhere on another node, and must not be written to."""

    def entry(item: tarfile.TarInfo) -> tarfile.TarInfo | None:
        if item.issym() and (target := Path(item.linkname)).is_absolute():
            if study_files is not None and target.is_relative_to(study_files):
                return None
            if target.is_relative_to(workdir):
                item.linkname = os.path.relpath(target, (workdir / item.name).parent)
        item.mtime = STAGED_TIME
        return item if item.isfile() or item.isdir() or item.issym() or item.islnk() else None

    with tarfile.open(fileobj=file, mode="w") as archive:
        for path in sorted(workdir.iterdir()):
            if path.name != LOG:
                archive.add(path, path.name, filter=entry)


def _copy_to_top(folders: list[Path], workdir: Path) -> None:
    versions: dict[Path, list[Path]] = {}
    for folder in folders:
        for path in filter(Path.is_file, folder.rglob("*")):
            versions.setdefault(path.relative_to(folder), []).append(path)
    taken = {parent for name in versions for parent in name.parents}
    for name, (first, *others) in versions.items():
        is_free = name not in taken and workdir / name.parts[0] not in folders
        if is_free and all(filecmp.cmp(first, other, shallow=False) for other in others):
            (workdir / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(first, workdir / name)
    filecmp.clear_cache()  # it knows files by their size and time, and all these have the same time
