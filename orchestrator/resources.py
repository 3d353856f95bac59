"""The location of the folders that are shipped with the package as data."""

from pathlib import Path
from typing import Literal


def data_folder(name: Literal["conf", "cluster", "examples"]) -> Path:
    """A folder of shipped files, in an installed package or in a checkout."""
    package = Path(__file__).parent
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parent / name
