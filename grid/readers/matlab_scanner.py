"""A place in MATLAB text, and the words that follow it."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from ...core.errors import InputError
from .sizes import MOST_ROWS, require_at_most

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eE][-+]?\d++)?(?!\w)", re.ASCII)
TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
BREAK = re.compile(r"(?:[;\n]|\Z)(?:[\s;]++|[%#][^\n]*+)*+")
"""The end of a statement or of a matrix's row, with the blank lines and comments after it."""

_SPACE = re.compile(r"(?:[ \t\xa0]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_MOST_QUOTED = 80
_Entry = TypeVar("_Entry")


class Scanner:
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
