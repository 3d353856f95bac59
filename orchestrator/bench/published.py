"""The figures of a paper, as `conf/bench/published/` holds them."""

from typing import Literal

from pydantic import BaseModel


class Figure(BaseModel, frozen=True, extra="forbid"):
    """A mean with its standard deviation, or a median with the range of the runs."""

    value: float
    std: float | None = None
    low: float | None = None
    high: float | None = None
    by: str | None = None
    """The name of the algorithm, if this is the best figure in its row of the paper's table."""

    def judge(self, ours: float, sign: int) -> Literal["better", "within", "worse", ""]:
        """Where `ours` lies against the published spread, if there is one. `sign` is -1 where more is better."""
        low, high = (self.low, self.high) if self.std is None else (self.value - self.std, self.value + self.std)
        if low is None or high is None:
            return ""
        if low <= ours <= high:
            return "within"
        return "better" if sign * ours < sign * self.value else "worse"


class Published(BaseModel, frozen=True, extra="forbid"):
    """The figures that one source reports, to compare ours with."""

    source: str
    indicator: Literal["igd", "igd_scaled", "hypervolume", "evaluations"]
    reference_point: list[float] | None = None
    figures: dict[str, dict[float, dict[str, Figure]]]
    """By case, then by evaluations or hypervolume error, then by optimizer or `best`."""

    def measures(self, indicator: str, reference_point: list[float] | None) -> bool:
        """Whether these figures are of that indicator, with that reference point."""
        return indicator == self.indicator and self.reference_point in (None, reference_point)
