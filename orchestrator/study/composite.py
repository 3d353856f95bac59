"""Splits the scored formulas into terms, which a surrogate models, and the operations that it applies to its samples.

A term is an output, or the smallest part of a formula that has no slope to follow, such as `interp(t0, t, voltage)` or
`frequencies[1]`. So a curve may differ in length between designs, as long as the formula interpolates it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from orchestrator.optimizers.common.composite import Composite, Node, Terms
from orchestrator.study import curves, operations, program
from orchestrator.study.expression import Formula
from orchestrator.study.formulas import Formulas
from orchestrator.study.program import Apply, Constant, Name, Step, Values

_FUNCTIONS = "abs fabs sqrt exp log log10 log2 sin cos tan tanh atan atan2 hypot pow degrees radians"
SMOOTH = {
    **{operations.OPERATORS[kind]: kind.__name__ for kind in operations.ARITHMETIC},
    **{function: name for name, function in operations.REDUCTIONS.items()},
    **{operations.FUNCTIONS[name][0]: name for name in _FUNCTIONS.split()},
    curves.FUNCTIONS["trapezoid"][0]: "trapezoid",
    operations.join: "join",
}
"""The operations that a surrogate can apply to its samples, each with its name in a `Composite`."""
_MONOTONIC = {"Add", "Sub", "Mult", "Div", "USub", "UAdd", "sqrt", "exp", "log", "log10", "log2", "degrees", "radians"}
_MAX_NODES = 300  # each costs the search a tensor operation

Kind = Literal["constant", "known", "term"]
_KINDS: tuple[Kind, ...] = "constant", "known", "term"
Column = tuple[str, float, float]
"""The name of an objective or constraint, with the sign and the limit in `sign * (value - limit)`."""


@dataclass(frozen=True, eq=False)
class _Part:
    """The steps `start` to `stop` of a formula. It is a leaf, unless it has an `operation` on `operands`."""

    kind: Kind
    steps: Sequence[Step]
    start: int
    stop: int
    operation: str = ""
    operands: tuple["_Part", ...] = ()
    size: int = 1
    plain: bool = True
    """Whether it is one term, or a monotonic function of one. The surrogate then models it directly, with a warp."""


class Decomposition:
    """The objectives and constraints that are formulas, split into terms and operations.

    `known_values(x, names)` gives the values of these inputs at the points `x`, (n, n_var).
    """

    def __init__(
        self,
        formulas: Formulas,
        variables: Sequence[str],
        columns: Mapping[int, Column],
        known_values: Callable[[np.ndarray, tuple[str, ...]], Values],
    ) -> None:
        self._formulas, self._variables, self._known_values = formulas, set(variables), known_values
        self._arguments = formulas, variables, columns, known_values
        self._parts: dict[str, _Part] = {}
        for formula in (*formulas.known, *formulas.derived):
            self._parts[formula.name] = self._split(formula)
        self._nodes: list[Node] = []
        self._made: dict[_Part, int] = {}
        self._leaves: dict[Kind, list[Sequence[Step]]] = {kind: [] for kind in _KINDS}
        found = {}
        for index, (name, sign, limit) in columns.items():
            part = self._parts.get(name)
            if part is not None and (part.kind != "term" or (not part.plain and part.size <= _MAX_NODES)):
                margin = self._add("Sub", self._node(part), self._number(limit))
                found[index] = self._add("Mult", margin, self._number(sign))
        constants = tuple(value[0] for value in self._evaluate("constant", np.full((1, len(variables)), 0.5)))
        self.composite = Composite(tuple(self._nodes), found, len(self._leaves["term"]), self._known, constants)

    def __reduce__(self) -> tuple[Any, ...]:
        return Decomposition, self._arguments

    def term_outputs(self) -> list[str]:
        """The simulator's outputs that the terms need."""
        return [output for name in self._names("term") for output in self._formulas.outputs_of(name)]

    def terms(self, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> Terms:
        """The terms of one result, from its inputs and the simulator's outputs. A term that is not finite is empty."""
        values = self._formulas.values_of(inputs, outputs, self._names("term"))
        found = (program.evaluate(steps, values).ravel() for steps in self._leaves["term"])
        return tuple(term if np.isfinite(term).all() else term[:0] for term in found)

    def _known(self, x: np.ndarray) -> list[np.ndarray]:
        return self._evaluate("known", x)

    def _evaluate(self, kind: Kind, x: np.ndarray) -> list[np.ndarray]:
        values = self._known_values(x, self._names(kind))
        found = (operations.as_array(program.evaluate(steps, values)) for steps in self._leaves[kind])
        return [np.broadcast_to(value, (len(x), value.shape[1])) for value in found]

    def _names(self, kind: Kind) -> tuple[str, ...]:
        return tuple({step.name: None for steps in self._leaves[kind] for step in steps if isinstance(step, Name)})

    def _split(self, formula: Formula) -> _Part:
        stack: list[_Part] = []
        for stop, step in enumerate(formula.steps, 1):
            if isinstance(step, Apply):
                stack[-step.count :] = [_applied(step, stack[-step.count :], stop)]
            elif not isinstance(step, Name):
                stack.append(_Part("constant", formula.steps, stop - 1, stop))
            elif (named := self._parts.get(step.name)) is not None and named.operation:
                stack.append(replace(named, steps=formula.steps, start=stop - 1, stop=stop))
            else:
                stack.append(_Part(named.kind if named else self._kind(step.name), formula.steps, stop - 1, stop))
        return stack[0]

    def _kind(self, name: str) -> Kind:
        return "term" if self._formulas.outputs_of(name) else "known" if name in self._variables else "constant"

    def _node(self, part: _Part) -> int:
        if part not in self._made:
            if part.operation:
                self._made[part] = self._add(part.operation, *map(self._node, part.operands))
            else:
                self._made[part] = self._leaf(part.kind, part.steps[part.start : part.stop])
        return self._made[part]

    def _number(self, value: float) -> int:
        return self._leaf("constant", [Constant(np.full(1, value), float)])

    def _leaf(self, kind: Kind, steps: Sequence[Step]) -> int:
        """Add a leaf, and return the index of its node. A name that several formulas use gets only one leaf."""
        leaves = self._leaves[kind]
        if len(steps) == 1 and isinstance(steps[0], Name):
            for index, other in enumerate(leaves):
                if len(other) == 1 and isinstance(other[0], Name) and other[0].name == steps[0].name:
                    return self._nodes.index(Node(kind, (index,)))
        leaves.append(steps)
        return self._add(kind, len(leaves) - 1)

    def _add(self, operation: str, *operands: int) -> int:
        self._nodes.append(Node(operation, operands))
        return len(self._nodes) - 1


def _applied(step: Apply, operands: list[_Part], stop: int) -> _Part:
    kind = max((part.kind for part in operands), key=_KINDS.index)
    leaf = _Part(kind, operands[0].steps, operands[0].start, stop)
    if kind != "term" or (operation := SMOOTH.get(step.operation)) is None:
        return leaf
    exponent = operands[-1].steps[operands[-1].stop - 1]
    if operation in ("Pow", "pow") and isinstance(exponent, Constant) and exponent.value.tolist() == [2]:
        operation, operands = "square", operands[:1]  # which is many times quicker
    varying = [part for part in operands if part.kind != "constant"]
    plain = operation in _MONOTONIC and len(varying) == 1 and varying[0].plain
    size = 1 + sum(part.size for part in operands)
    return replace(leaf, operation=operation, operands=tuple(operands), size=size, plain=plain)
