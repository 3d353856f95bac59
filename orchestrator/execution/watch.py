"""Tests the abort rules on the outputs of a running simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.study import Study
from orchestrator.study.conditions import Condition
from orchestrator.study.formulas import CASES
from orchestrator.study.values import Row, unwrapped
from simulators.errors import SimulationAbortedError

_HUGE = 1e308
_SHOWN = 20  # of the latest values, in the status


def own_name(output: str, case: str) -> str:
    """The name that the simulator of `case` has for an output in a rule: without `CASE.` or `cases.` in front."""
    prefix = next((prefix for prefix in (f"{case}.", CASES) if case and output.startswith(prefix)), "")
    return output.removeprefix(prefix)


def rules_for(study: Study, case: str) -> dict[str, list[str]]:
    """The abort rules that apply to this case, each with the outputs that it needs from the case's simulator."""
    found, earlier = {}, study.graph.earlier.get(case, ())
    for name, rule in study.of_case(case).rules.items():
        named = {output: output.partition(".")[0] for output in rule.outputs}
        own = [own_name(output, case) for output, of in named.items() if of not in earlier or "." not in output]
        others = [of for output, of in named.items() if "." in output and of in study.graph.by_name and of != case]
        if own and set(others) <= set(earlier):
            found[name] = own
    return found


class Watch:
    """Tests the abort rules during one try. `inputs` are those of the simulator, with the outputs of earlier cases."""

    def __init__(self, rules: Mapping[str, Condition], case: str, inputs: Row) -> None:
        self._rules, self._case, self._inputs = rules, case, inputs
        self.latest: dict[str, Any] = {}
        """The outputs so far."""
        self.rule = ""
        """The name of the rule that has ended the simulation, if any."""

    def hear(self, rows: Sequence[Row]) -> None:
        """Take the outputs of new steps. Raises `SimulationAbortedError` if a rule is true for any of them."""
        self.latest = self.latest | {name: value for row in rows for name, value in row.items()}
        true = []
        for name, rule in self._rules.items():
            values = rule.values(self._inputs, [self._seen_by(rule, row) for row in rows])
            true += [(values.index(True), name)] if True in values else []
        if true:
            step, self.rule = min(true, key=lambda pair: pair[0])
            rule, self.latest = self._rules[self.rule], self.latest | dict(rows[step])
            seen = {name: self.latest.get(own_name(name, self._case)) for name in rule.outputs}
            shown = ", ".join(f"{name} = {value:.6g}" for name, value in seen.items() if isinstance(value, int | float))
            raise SimulationAbortedError(f"Aborted by the rule '{self.rule}': {rule.text}{shown and f', with {shown}'}")

    def shown(self) -> dict[str, float]:
        """The latest numbers for the status, with those that the rules use first."""
        latest = self.latest
        used = [own_name(name, self._case) for rule in self._rules.values() for name in rule.outputs]
        values = ((name, unwrapped(latest.get(name))) for name in dict.fromkeys([*used, *latest]))
        return dict([(name, value) for name, value in values if isinstance(value, int | float)][:_SHOWN])

    def _seen_by(self, rule: Condition, row: Row) -> dict[str, Any]:
        seen = {name: self._inputs[name] for name in rule.outputs if name in self._inputs and "." in name}
        for name in rule.outputs:
            if (own := own_name(name, self._case)) in row:
                seen[name] = _finite(row[own])
            elif (group := own.partition("/")[0]) in row:
                seen[name.partition("/")[0]] = row[group]
        return seen


def _finite(value: Any) -> Any:
    """Replace infinity by a huge number. Formulas treat it as missing, but an overflow must exceed any limit."""
    is_real = isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f")
    return np.clip(value, -_HUGE, _HUGE) if is_real and np.isinf(value).any() else value
