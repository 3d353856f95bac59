"""The surrogate of a run, for Python."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.archive.state import RunState
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.explanation.explain import explain
from orchestrator.explanation.models import Models
from orchestrator.explanation.predict import predict
from orchestrator.explanation.tolerances import robustness
from orchestrator.tables.results import read_designs

if TYPE_CHECKING:
    import pandas as pd


class Surrogate:
    """A model of the objectives, the constraints and any further `outputs`, from the results that a run has now."""

    def __init__(self, state: RunState, outputs: Sequence[str] = ()) -> None:
        self._models = Models(state)
        self._names = self._models.names(outputs)

    def __repr__(self) -> str:
        return f"<Surrogate of {', '.join(self._names)}>"

    def explain(self) -> dict[str, dict[str, Any]]:
        """What `orchestrate explain --json` prints: each output's cross-validated quality and Sobol indices."""
        return {name: asdict(found) for name, found in explain(self._models, self._names).items()}

    def spread(self, id: int, tolerances: Mapping[str, float] | None = None) -> dict[str, Any]:
        """What `orchestrate explain --at ID --json` prints. `tolerances` add to the run's own, or replace them."""
        return asdict(robustness(self._models, id, tolerances or {}, self._names))

    def predict(self, designs: "pd.DataFrame | str | os.PathLike[str]") -> "pd.DataFrame":
        """The columns of `orchestrate predict`, and a column `warning` with any reason to doubt that row.

        The result has the index of a frame that is given.
        """
        import pandas as pd

        if isinstance(designs, str | os.PathLike):
            rows, index = read_designs(absolute(os.fspath(designs)), self._models.study), None
        elif isinstance(designs, pd.DataFrame):
            with tempfile.TemporaryDirectory() as folder:
                designs.to_csv(table := Path(folder, "frame.csv"), index=False)
                rows = read_designs(table, self._models.study)
            index = designs.index if len(rows) == len(designs) else None  # the reader skips empty rows
        else:
            raise StudyError(f"`predict` takes a pandas frame or a file's path, not {designs!r:.80}.")
        found = predict(self._models, rows, self._names)
        heading = "warning" if "warning" not in found.columns else "predict.warning"
        return pd.DataFrame(found.columns | {heading: ["; ".join(texts) for texts in found.warnings]}, index=index)
