"""MATLAB text, word by word, and the value of its expressions: arithmetic on real matrices, and lists of names."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from .matpower_case import Value
from .size_limits import MOST_COLUMNS, MOST_ROWS, MOST_VALUES, require_at_most

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eE][-+]?\d++)?(?!\w)", re.ASCII)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
BREAK = re.compile(r"(?:[;\n]|\Z)(?:[\s;]++|[%#][^\n]*+)*+")
"""The end of a statement or of a matrix's row, with the blank lines and comments after it."""

_SPACE = re.compile(r"(?:[ \t\xa0]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_MOST_QUOTED = 80
_Entry = TypeVar("_Entry")

_MOST_TERMS = 300_000
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan", "asin", "acos", "atan")}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_SIGN, _TIMES, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_SIGN_OF_A_TERM = re.compile(r"[-+](?![ \t\xa0]|\.\.\.)")
_WHOLE_AXIS = re.compile(r":(?=\s*+[,)])")
_ENTRY, _GAP = rf"[-+]?(?:{_NUMBER.pattern}|Inf\b)", r"(?:[ \t]*+,[ \t]*+|[ \t]++)"
_PLAIN_ROW = re.compile(rf"{_ENTRY}(?:{_GAP}{_ENTRY}){{1,{MOST_COLUMNS}}}+(?=[ \t]*+[;\n%])", re.ASCII)


class Scanner:
    """A place in the text, and the words that follow it."""

    def __init__(self, text: str) -> None:
        self.text, self.at = _without_block_comments(text), 0
        self.follows_space = False
        self._step_to(0)

    def sees(self, word: str | re.Pattern[str]) -> bool:
        return self.text.startswith(word, self.at) if isinstance(word, str) else bool(word.match(self.text, self.at))

    def take(self, word: str | re.Pattern[str]) -> str | None:
        """The word, if it comes next. The space, comment or continuation after it is passed too."""
        if isinstance(word, str):
            found = word if self.sees(word) else None
        else:
            found = match[0] if (match := word.match(self.text, self.at)) else None
        if found is not None:
            self._step_to(self.at + len(found))
        return found

    def need(self, word: str | re.Pattern[str]) -> str:
        if (found := self.take(word)) is None:
            raise InputError("this is not understood." if self.at < len(self.text) else "the file ends too early.")
        return found

    def rows(self, closing: str, entry: Callable[[bool], _Entry]) -> Iterator[list[_Entry]]:
        """The rows of entries up to a closing bracket. `entry` is told whether it starts a row."""
        self.take(BREAK)
        count = 0
        while not self.take(closing):
            require_at_most(count := count + 1, MOST_ROWS, "rows in one matrix")
            row = [entry(True)]
            while (self.take(",") or self.follows_space) and not (self.sees(BREAK) or self.sees(closing)):
                row.append(entry(False))
            if not (self.sees(BREAK) or self.sees(closing)):
                raise InputError("this is not understood.")
            yield row
            self.take(BREAK)

    def place(self, at: int) -> str:
        """The line that holds this position, by number and by its text."""
        at = min(at, len(self.text.rstrip()))
        start = self.text.rfind("\n", 0, at) + 1
        line = " ".join(self.text[start : start + _MOST_QUOTED].partition("\n")[0].split())
        number = self.text.count("\n", 0, at) + 1
        return f'line {number}, "{line}"'

    def _step_to(self, at: int) -> None:
        space = _SPACE.match(self.text, at)
        self.at = space.end() if space else at
        self.follows_space = self.at > at


def _without_block_comments(text: str) -> str:
    """Blank what lies between lines of `%{` and `%}`, which may nest. Line numbers stay."""
    parts, depth, start = [], 0, 0
    for count, mark in enumerate(_BLOCK_MARK.finditer(text)):
        require_at_most(count, MOST_ROWS, "marks of block comments")
        if mark[1] == "{":
            if not depth:
                parts.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise InputError("has a block comment, %{, that is never closed.")
    return "".join([*parts, text[start:]])


class Arithmetic:
    """Evaluates the expression at the scanner's place."""

    def __init__(self, scanner: Scanner, variables: dict[str, Value]) -> None:
        self._scanner, self._variables = scanner, variables
        self._terms = self._values = 0
        self._axis_lengths: list[int] = []

    def value(self) -> Value:
        """What stands to the right of `=`."""
        if self._scanner.take("{"):
            return [text for row in self._scanner.rows("}", lambda _: self._text()) for text in row]
        return self._text() if self._scanner.sees(_TEXT) else self._range(False)

    def subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        """The rows and columns, counted from 0, that `(rows, columns)` selects."""
        self._scanner.need("(")
        rows = self._subscript(matrix.shape[0])
        self._scanner.need(",")
        columns = self._subscript(matrix.shape[1])
        self._scanner.need(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns

    def matrix_named(self, name: str) -> Floats:
        matrix = self._variables.get(name)
        if not isinstance(matrix, np.ndarray):
            raise InputError(f'"{name}" is not understood: it is no matrix that the file has set.')
        return matrix

    def spend(self, values: int) -> None:
        """Count numbers that are about to be made."""
        self._values += values
        require_at_most(self._values, MOST_VALUES, "numbers, read or computed")

    def _subscript(self, length: int) -> Ints:
        if self._scanner.take(_WHOLE_AXIS):
            return np.arange(length)
        self._axis_lengths.append(length)
        places = self._range(False).ravel(order="F")
        self._axis_lengths.pop()
        if not ((places >= 1) & (places <= length) & (places % 1 == 0)).all():
            raise InputError(f"an index is not a whole number from 1 to {length}.")
        return places.astype(np.int64) - 1

    # `in_list` is true directly inside brackets, where a space can part two entries: [1 -2] has two, and [1 - 2] one.

    def _range(self, in_list: bool) -> Floats:
        first = self._sum(in_list)
        if not self._scanner.take(":"):
            return first
        ends = np.append(first, self._sum(in_list))
        if len(ends) != 2 or not (ends % 1 == 0).all():
            raise InputError("only a range from one whole number to another is understood.")
        self.spend(max(int(ends[1]) - int(ends[0]) + 1, 0))
        steps: Floats = ends[0] + np.arange(max(ends[1] - ends[0] + 1, 0.0))[None]
        return steps

    def _sum(self, in_list: bool) -> Floats:
        scanner = self._scanner
        total = self._product(in_list)
        while not (in_list and scanner.follows_space and scanner.sees(_SIGN_OF_A_TERM)) and (
            operator := scanner.take(_SIGN)
        ):
            total = self._apply(operator, total, self._product(in_list))
        return total

    def _product(self, in_list: bool) -> Floats:
        product = self._signed(self._power, in_list)
        while operator := self._scanner.take(_TIMES):
            product = self._apply(operator, product, self._signed(self._power, in_list))
        return product

    def _power(self, in_list: bool) -> Floats:
        power = self._term(in_list)
        while operator := self._scanner.take(_POWER):
            is_signed = self._scanner.sees(_SIGN)
            power = self._apply(operator, power, self._signed(self._term, in_list))
            if is_signed and self._scanner.sees(_POWER):
                raise InputError("a^-b^c is not understood. Add parentheses.")
        return power

    def _signed(self, unsigned: Callable[[bool], Floats], in_list: bool) -> Floats:
        if sign := self._scanner.take(_SIGN):
            return self._apply(sign, np.zeros((1, 1)), self._signed(unsigned, in_list))
        return unsigned(in_list)

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        is_by_entry = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }.get(operator, left.size == 1 or right.size == 1 or left.shape == right.shape)
        if not is_by_entry:
            raise InputError(f'"{operator}" between matrices of these shapes is not understood.')
        self.spend(max(left.size, right.size))
        result: Floats = _OPERATORS[operator[-1]](left, right)
        return result

    def _term(self, in_list: bool) -> Floats:
        scanner = self._scanner
        self._count_term()
        if number := scanner.take(_NUMBER):
            return np.array([[float(number)]])
        if scanner.take("["):
            return self._matrix()
        if scanner.sees("("):
            return self._in_parentheses()
        name = scanner.need(NAME)
        has_arguments = scanner.sees("(") and not (in_list and scanner.follows_space)
        if name not in self._variables:
            if name in _FUNCTIONS and has_arguments:
                self.spend((argument := self._in_parentheses()).size)
                return np.asarray(_FUNCTIONS[name](argument))
            if name in _CONSTANTS:
                return np.array([[_CONSTANTS[name]]])
            if name == "end" and self._axis_lengths:
                return np.array([[float(self._axis_lengths[-1])]])
        matrix = self.matrix_named(name)
        return matrix[self.subscripts(matrix)] if has_arguments else matrix

    def _in_parentheses(self) -> Floats:
        self._scanner.need("(")
        inside = self._range(False)
        self._scanner.need(")")
        return inside

    def _text(self) -> str:
        self._count_term()
        quoted = self._scanner.need(_TEXT)
        return quoted[1:-1].replace(2 * quoted[0], quoted[0])

    def _count_term(self) -> None:
        self._terms += 1
        require_at_most(self._terms, _MOST_TERMS, "terms outside plain rows of numbers")

    def _matrix(self) -> Floats:
        blocks: list[Floats] = []
        for row in self._scanner.rows("]", self._entries):
            if len({len(entry) for entry in row}) > 1:
                raise InputError("matrices side by side differ in height.")
            blocks.append(row[0] if len(row) == 1 else np.hstack(row))
            if (found := blocks[-1].shape[1]) != (expected := blocks[0].shape[1]):
                raise InputError(f"this row has {found} entries, and the first has {expected}.")
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _entries(self, starts_row: bool) -> Floats:
        """The next entry, or a whole row at once if it holds only plain numbers."""
        plain = self._scanner.take(_PLAIN_ROW) if starts_row else None
        entries = np.array([plain.replace(",", " ").split()], float) if plain else self._range(True)
        self.spend(entries.size)
        return entries
