"""The statements of a GPT deck, with the place of each token. What is not understood is left for GPT to judge."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from simulators.accelerator.deck import line_of
from simulators.errors import SettingsError

_TOKEN = re.compile(
    r"""(?P<skip>\s+|\#[^\r\n]*|//[^\r\n]*|/\*.*?\*/)
    |(?P<string>"[^"\r\n]*")
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
    |(?P<name>[A-Za-z_]\w*)
    |(?P<sign>[=!<>]=|&&|\|\||.)
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)


@dataclass(frozen=True)
class Token:
    """A word, number, string or sign, which stands from `start` to `end` in the text."""

    kind: str
    text: str
    start: int
    end: int


Expression = Sequence[Token]


@dataclass(frozen=True)
class Assignment:
    """The statement `name = value;`."""

    name: str
    value: Expression


@dataclass(frozen=True)
class Call:
    """The statement `name(arguments);`, such as a beamline element."""

    name: str
    """In lower case, since GPT ignores the case of element names."""
    arguments: Sequence[Expression]
    line: int


@dataclass(frozen=True)
class Branch:
    """An `if` with its `else`, or a loop."""

    condition: Expression
    """Empty for a block that may run any number of times."""
    then: Sequence["Statement"]
    otherwise: Sequence["Statement"]


Statement = Assignment | Call | Branch


def string(expression: Expression) -> str | None:
    """The content of an expression that is one string; None for any other."""
    return expression[0].text[1:-1] if len(expression) == 1 and expression[0].kind == "string" else None


def variables(expression: Expression) -> list[str]:
    """The names in an expression, apart from those of functions."""
    following = [*(token.text for token in expression[1:]), ""]
    return [
        token.text for token, after in zip(expression, following, strict=False) if token.kind == "name" and after != "("
    ]


def parse(text: str, file: str) -> list[Statement]:
    """The statements of a deck. `file` is for error messages."""
    return _Parser(text, file).block(closed=False)


class _Parser:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file, self.position = text, file, 0
        matches = (match for match in _TOKEN.finditer(text) if match.lastgroup != "skip")
        self.tokens = [Token(str(match.lastgroup), match[0], *match.span()) for match in matches]

    def peek(self) -> str:
        return self.tokens[self.position].text if self.position < len(self.tokens) else ""

    def fail(self, problem: str, position: int) -> SettingsError:
        token = self.tokens[min(position, len(self.tokens) - 1)]
        return SettingsError(f"{self.file}, line {line_of(self.text, token.start)}: {problem}")

    def block(self, closed: bool) -> list[Statement]:
        first, statements = self.position, []
        while self.peek() not in ("}", ""):
            statements += self.statement()
        if closed != (self.peek() == "}"):
            raise self.fail("this { has no }", first - 1) if closed else self.fail("this } has no {", self.position)
        self.position += 1
        return statements

    def statement(self) -> list[Statement]:
        first, word = self.position, self.peek()
        if word == "{":
            self.position += 1
            return self.block(closed=True)
        if word in ("if", "while", "for"):
            self.position += 1
            arguments = self.arguments()
            then, otherwise = self.statement(), []
            if word == "if" and self.peek() == "else":
                self.position += 1
                otherwise = self.statement()
            return [Branch(arguments[0] if word == "if" and arguments else (), then, otherwise)]
        self.position += 1
        if word == ";" or first >= len(self.tokens):
            return []
        line = line_of(self.text, self.tokens[first].start)
        if self.peek() == "(":
            call = Call(word.lower(), self.arguments(), line)
            self.rest(first)  # such as scatter="remove"
            return [call]
        rest = self.rest(first)
        if self.tokens[first].kind == "name" and len(rest) > 1 and rest[0].text == "=":
            return [Assignment(word, rest[1:])]
        return [Call(word.lower(), [rest], line)]

    def rest(self, first: int) -> list[Token]:
        """The tokens up to the next `;`. A second `=` among them belongs to the next statement."""
        start = self.position
        while self.peek() not in (";", "{", "}", ""):
            self.position += 1
        tokens = self.tokens[start : self.position]
        if self.peek() != ";" or sum(token.text == "=" for token in tokens) > 1:
            raise self.fail("this statement does not end in ;", first)
        self.position += 1
        return tokens

    def arguments(self) -> list[Expression]:
        first, depth = self.position, 0
        if self.peek() != "(":
            raise self.fail("expected (", first)
        arguments: list[list[Token]] = [[]]
        for position in range(first + 1, len(self.tokens)):
            token = self.tokens[position]
            depth += (token.text == "(") - (token.text == ")")
            if depth < 0:
                self.position = position + 1
                return [argument for argument in arguments if argument]
            if token.text == "," and depth == 0:
                arguments.append([])
            else:
                arguments[-1].append(token)
        raise self.fail("this ( has no )", first)
