"""One formula: parsed into steps of numpy operations, and never passed to `eval`."""

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.study import curves, operations, program
from orchestrator.study.operations import CONSTANTS, OPERATORS, REDUCTIONS, LengthError
from orchestrator.study.program import Apply, Constant, Name, Step

MAX_LENGTH = 10_000
MAX_DEPTH = 2_500
"""The deepest syntax tree. Each term of a sum adds a level, and Python's own limit is near 3,000."""

_FUNCTIONS = operations.FUNCTIONS | curves.FUNCTIONS
_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.])(?:(?:outputs\.)?`[^`]+`|[^\W\d]\w*(?:\.\w+)*)""")
_KEYWORDS = ("if", "else", "and", "or", "not", "True", "False")
_HINTS = {"^": "Write a power as a**b.", "=": "Compare with ==.", "`": "A name needs a backtick at each end."}
_TOO_DEEP = f"It is nested too deeply, or chains more than {MAX_DEPTH:,} terms. Split it into several formulas."


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its `steps` compute its value from the values of its `names`."""

    name: str
    text: str
    key: str = ""
    """Its place in the study file, for errors, if that is not under `formulas`."""

    def __post_init__(self) -> None:
        vars(self)["_parser"] = _Parser(self.key or f"formulas.{self.name}", self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.name, self.text, self.key)

    @property
    def steps(self) -> Sequence[Step]:
        """The formula in postfix order, as the functions of `program` take it."""
        return self._parsed.steps

    @property
    def names(self) -> Collection[str]:
        """The names that the formula uses, as they are written, with any `outputs.` in front."""
        return self._parsed.places.keys()

    @property
    def compared_names(self) -> Collection[str]:
        """The names that the formula only compares for equality, and whose values may therefore be text."""
        return self._parsed.places.keys() - self._parsed.as_numbers.keys()

    def refuse(self, name: str, reason: str) -> NoReturn:
        """Raise a `StudyError` that marks where `name` is used."""
        self._parsed.refuse(self._parsed.places[name], reason)

    def refuse_arithmetic_on(self, texts: Collection[str]) -> None:
        """Raise a `StudyError` if it does anything with these names but compare them for equality."""
        for name, place in self._parsed.as_numbers.items():
            if name in texts:
                self._parsed.refuse(place, f"'{name}' is text. Compare it, as in `1 if {name} == 'a' else 2`.")

    def refuse_slices_by_other_than(self, constants: Collection[str]) -> None:
        """Raise a `StudyError` if the length of a slice could differ between designs with equally long arrays."""
        for name, place in self._parsed.in_slices.items():
            if name not in constants:
                self._parsed.refuse(place, f"A slice may depend on numbers, constants and len(), but not on '{name}'.")

    @property
    def _parsed(self) -> "_Parser":
        parser: _Parser = vars(self)["_parser"]
        return parser


class _Parser:
    def __init__(self, key: str, text: str) -> None:
        self.key, self.text = key, re.sub(r"\s", " ", text).strip().replace("\u2212", "-")
        self.places: dict[str, int] = {}
        self.as_numbers: dict[str, int] = {}
        self.in_slices: dict[str, int] = {}
        self.steps: list[Step] = []
        if len(self.text) > MAX_LENGTH:
            self.refuse(MAX_LENGTH, f"It has {len(self.text):,} characters, and the limit is {MAX_LENGTH:,}.")
        # Python sees each name and text as underscores. It would refuse `lambda`, and turn a micro sign into a mu.
        masked = _TOKEN.sub(lambda token: token[0] if token[0] in _KEYWORDS else "_" * len(token[0]), self.text)
        if odd := re.search(r"[^ -~]|[#'\"`^]", masked):
            self.refuse(odd.start(), _HINTS.get(odd[0], f"{odd[0]!r} has no meaning here."))
        try:
            tree = ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            place = error.offset - 1 if error.offset else len(masked)
            hint = _HINTS.get(masked[place : place + 1], "Put a name with spaces or signs in backticks.")
            self.refuse(place, f"This is not a valid expression: {error.msg.partition('. ')[0]}. {hint}")
        except (RecursionError, MemoryError):
            self.refuse(0, _TOO_DEEP)
        self._compile(tree)

    def refuse(self, place: int, reason: str) -> NoReturn:
        start = max(place - 50, 0)
        raise StudyError(f"{self.key}: {reason}\n  {self.text[start : start + 100]}\n  {' ' * (place - start)}^")

    def _source(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset]

    def _name(self, node: ast.expr) -> str:
        return self._source(node).replace("`", "")

    def _compile(self, tree: ast.expr) -> None:
        """Turn the tree into `steps`. It keeps a stack of its own, since a long sum is too deep for recursion."""
        waiting: list[tuple[ast.expr, int, Apply | None]] = [(tree, 0, None)]
        may_be_text: set[ast.expr] = set()
        while waiting:
            node, depth, step = waiting.pop()
            if depth > MAX_DEPTH:
                self.refuse(node.col_offset, _TOO_DEEP)
            if step is not None:
                self.steps.append(self._folded(node, step))
            elif isinstance(node, ast.Name):
                self.steps.append(self._named(node, node in may_be_text))
            elif isinstance(node, ast.Constant) and isinstance(number := node.value, int | float):
                value = np.full(1, float(number) if abs(number) < 1.8e308 else np.nan)
                self.steps.append(self._finite(node, Constant(value, type(number))))
            else:
                step, operands = self._operation(node, depth)
                if isinstance(node, ast.Compare) and all(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops):
                    may_be_text.update(operands)
                waiting += [(node, depth, step), *((operand, depth + 1, None) for operand in reversed(operands))]

    def _folded(self, node: ast.expr, step: Apply) -> Step:
        """A part without names is computed at once, in floats, so that `9**9**9` takes no time."""
        part = [*self.steps[-step.count :], step]
        if not all(isinstance(operand, Constant) for operand in part[:-1]):
            return step
        del self.steps[-step.count :]
        errors: list[LengthError] = []
        value = program.evaluate(part, {}, errors)
        if errors:
            self.refuse(node.col_offset, f"It {errors[0]}.")
        return self._finite(node, Constant(value, program.kind(part, {})))

    def _finite(self, node: ast.expr, constant: Constant) -> Constant:
        if not np.isfinite(constant.value).all():
            self.refuse(node.col_offset, f"{self._source(node)[:60]} has no finite value.")
        return constant

    def _named(self, node: ast.Name, may_be_text: bool) -> Step:
        name = self._name(node)
        if self._source(node)[0] in "'\"":
            if not may_be_text:
                self.refuse(node.col_offset, "Text can only be compared, by == or !=. Quote a name with backticks.")
            return Constant(np.array([self._source(node)[1:-1]], dtype=object), str)
        if name.startswith("math.") and name[5:] in CONSTANTS:
            return Constant(np.full(1, CONSTANTS[name[5:]]), float)
        self.places.setdefault(name, node.col_offset)
        if not may_be_text:
            self.as_numbers.setdefault(name, node.col_offset)
        return Name(name, may_be_text)

    def _operation(self, node: ast.expr, depth: int) -> tuple[Apply, list[ast.expr]]:  # noqa: RET503
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return Apply(OPERATORS[ast.Not], 1, _always_bool, discrete=True), [operand]
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return Apply(OPERATORS[type(op)], 1, _int_unless_float), [operand]
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                kind = _always_float if isinstance(op, ast.Div) else _int_unless_float
                return Apply(OPERATORS[type(op)], 2, kind, isinstance(op, ast.FloorDiv)), [left, right]
            case ast.BoolOp(op, parts):
                return Apply(OPERATORS[type(op)], len(parts), _always_bool, discrete=True), parts
            case ast.IfExp(test, body, orelse):
                return Apply(operations.choose, 3, _as_branches), [test, body, orelse]
            case ast.List(parts) | ast.Tuple(parts) if parts and depth:
                return Apply(operations.join, len(parts), _int_unless_float), parts
            case ast.Compare(left, ops, rights) if all(type(op) in OPERATORS for op in ops):
                return Apply(operations.comparison(ops), len(ops) + 1, _always_bool, discrete=True), [left, *rights]
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(function, len(arguments)), arguments
            case ast.Subscript(_, ast.Tuple()):
                self.refuse(node.slice.col_offset, "An array takes one index. A matrix counts row after row.")
            case ast.Subscript(array, ast.Slice(start, stop, step)):
                bounds = [bound for bound in (start, stop, step) if bound]
                self._note_names_in_slice(bounds)
                operation = curves.slicing([bound is not None for bound in (start, stop, step)])
                return Apply(operation, 1 + len(bounds), _as_first_operand), [array, *bounds]
            case ast.Subscript(array, position):
                return Apply(curves.index, 2, _as_first_operand), [array, position]
            case _:
                self.refuse(node.col_offset, "Use only arithmetic, comparisons, functions, indices and if-else.")

    def _note_names_in_slice(self, bounds: Sequence[ast.AST]) -> None:
        waiting = list(bounds)
        while waiting:
            node = waiting.pop()
            if isinstance(node, ast.Name):
                self.in_slices.setdefault(self._name(node), node.col_offset)
            elif not isinstance(node, ast.Call):
                waiting += ast.iter_child_nodes(node)
            elif self._name(node.func) != "len":
                waiting += node.args

    def _call(self, node: ast.Name, count: int) -> Apply:
        name = self._name(node).removeprefix("math.")
        if name in REDUCTIONS and count:
            return Apply(REDUCTIONS[name], count, _int_unless_float if name in ("min", "max", "sum") else _always_float)
        if name not in _FUNCTIONS and name not in REDUCTIONS:
            names = ", ".join(sorted([*_FUNCTIONS, *REDUCTIONS]))
            self.refuse(node.col_offset, f"There is no function '{name}'. There are: {names}.")
        function, counts = _FUNCTIONS.get(name, (None, ()))
        if function is None or count not in counts:
            self.refuse(node.col_offset, f"{name} cannot take {count} argument{'s' * (count != 1)}.")
        if name in ("floor", "ceil", "trunc", "int", "round", "len"):
            return Apply(function, count, _always_float if count == 2 else lambda _: int, discrete=True)
        return Apply(function, count, _int_unless_float if name == "abs" else _always_float)


def _always_bool(_: Sequence[type]) -> type:
    return bool


def _as_first_operand(kinds: Sequence[type]) -> type:
    return kinds[0]


def _always_float(_: Sequence[type]) -> type:
    return float


def _int_unless_float(kinds: Sequence[type]) -> type:
    return float if float in kinds else int


def _as_branches(kinds: Sequence[type]) -> type:
    return bool if set(kinds[1:]) == {bool} else _int_unless_float(kinds[1:])
