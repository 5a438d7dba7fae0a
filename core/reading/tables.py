"""A table of text, and its columns. Every cell remembers its file and line for error messages."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Bools
from ..errors import InputError, listing, located, unknown
from ..notes import Notes
from .headers import key
from .request import Request

_BLANKS = {"", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none", "<na>", "-", "--", "–"}
_LONGEST_BLANK = max(map(len, _BLANKS))
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    cells: pd.Series
    """Text without outer spaces, indexed by file and line."""
    table: "Table"
    known: tuple[np.ndarray, pd.Series] | None = None
    """`distinct`, if it is known from the columns that this one is made of."""

    @classmethod
    def joined(cls, columns: Sequence["Column"]) -> "Column":
        """One after another. A text that several of them have is among the `distinct` ones once for each."""
        places, texts = zip(*(column.distinct for column in columns), strict=True)
        firsts = accumulate(map(len, texts), initial=0)
        shifted = [np.where(own < 0, own, own + first) for own, first in zip(places, firsts, strict=False)]
        header = " or ".join(dict.fromkeys(column.header for column in columns))
        cells = pd.concat([column.cells for column in columns])
        return cls(header, cells, columns[0].table, (np.concatenate(shifted), pd.concat(texts, ignore_index=True)))

    @property
    def is_named(self) -> bool:
        return not re.fullmatch(r"\(column \d+\)|Unnamed: \d+|index", self.header)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pd.Series]:
        """The texts that are not blank, each once, and each cell's place among them: -1 if it is blank."""
        if self.known:
            return self.known
        places, texts = pd.factorize(self.cells.to_numpy(object))
        is_filled = np.array(
            [len(text) > _LONGEST_BLANK or text.lower() not in _BLANKS for text in texts.tolist()], bool
        )
        return _only(places, pd.Series(texts, dtype=object), is_filled)

    @property
    def is_blank(self) -> Bools:
        return np.asarray(self.distinct[0] < 0)

    def per_cell(self, per_text: ArrayLike, blank: float | str) -> np.ndarray:
        """From a value for each of the `distinct` texts to one for each cell."""
        return np.asarray(np.append(per_text, [blank])[self.distinct[0]])

    def matching(self, pattern: re.Pattern[str]) -> Bools:
        """Which of its `distinct` texts start so."""
        return np.fromiter(map(bool, map(pattern.match, self.distinct[1].tolist())), bool)

    def mostly(self, pattern: re.Pattern[str]) -> bool:
        """Whether most of its texts are written so. The few that are not get their own error when they are read."""
        texts = self.distinct[1]
        sample = texts.iloc[:: len(texts) // _SAMPLE + 1]
        return len(sample) > 0 and 2 * sum(pattern.fullmatch(text) is not None for text in sample) >= len(sample)

    def holding(self, cells: pd.Series) -> "Column":
        return replace(self, cells=cells, known=None)

    def emptied(self, is_blank: Bools | bool = False) -> "Column":
        """With nothing in its blank cells, nor in those with these of its `distinct` texts."""
        places, texts = self.distinct
        places, texts = _only(places, texts, ~np.broadcast_to(is_blank, len(texts)))
        return replace(self, cells=self.cells.mask(places < 0, ""), known=(places, texts))

    def where(self, row: int) -> str:
        file, line = self.cells.index[row]
        return f"{file}, line {line}"

    def refuse(self, is_bad: Bools, problem: str) -> None:
        """Raise for the first bad cell, if there is one."""
        if is_bad.any():
            row = int(is_bad.argmax())
            raise InputError(f'{self.where(row)}: {self.header} "{self.cells.iloc[row][:60]}" {problem}')

    def refuse_texts(self, is_bad: Bools | pd.Series, problem: str) -> None:
        """The same, with a verdict for each of the `distinct` texts."""
        if np.any(is_bad):
            self.refuse(self.per_cell(np.asarray(is_bad, bool), False), problem)

    def whole(self) -> "Column":
        """Itself, if every file has it."""
        if len(self.table.separators) > 1 and (is_absent := self.cells.isna()).any():
            file = is_absent.idxmax()[0]
            advice = f" Choose one with {self.table.request.how('sheet', 'NAME')}." if file.endswith("]") else ""
            raise InputError(f'{file}: no column "{self.header}", which the others beside it have.{advice}')
        return self


def _only(places: np.ndarray, texts: pd.Series, is_kept: Bools) -> tuple[np.ndarray, pd.Series]:
    """The texts that are kept, and the places among those: -1 for the others."""
    if is_kept.all():
        return places, texts
    return np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[places], texts[is_kept].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of all files, one after another. Columns are found whatever their case and punctuation."""

    name: str
    cells: pd.DataFrame
    headers: dict[str, str]
    separators: dict[str, str]
    """For each file, what separates its columns: a hint at how it writes numbers. Empty if it is not text."""
    titles: tuple[str, ...]
    """What stands above the files' headers."""
    request: Request

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return {own: Column(header, self.cells[own], self) for own, header in self.headers.items()}

    @property
    def columns(self) -> list[Column]:
        return list(self._columns.values())

    @property
    def found(self) -> str:
        return f"Found: {listing(self.headers.values())}."

    def has(self, *headers: str) -> bool:
        return all(key(header) in self.headers for header in headers)

    def column(self, header: str) -> Column:
        if not self.has(header):
            with located(self.name):
                raise unknown("column", header, self.headers.values())
        return self._columns[key(header)].whole()

    def named(self, role: str) -> Column | None:
        """The column that the user gave this role."""
        header = self.request.format.columns.get(role)
        return None if header is None else self.column(header)

    def check_roles(self, roles: Collection[str]) -> None:
        for role in self.request.format.columns:
            if role not in roles:
                with located(self.request.how("columns")):
                    raise unknown("role", role, roles)

    def only(self, role: str, what: str, candidates: Sequence[Column]) -> Column:
        """The one column that can have a role."""
        if len(candidates) == 1:
            return candidates[0].whole()
        headers = [column.header for column in candidates]
        how = self.request.how(f"columns.{role}", headers[0] if headers else "HEADER")
        if headers:
            raise InputError(
                f"{self.name}: several columns could be {what}: {listing(headers)}. Name one, as in {how}."
            )
        raise InputError(f"{self.name}: no column of {what}. {self.found} Name it with {how}.")

    def rows(self, keep: Bools) -> "Table":
        return replace(self, cells=self.cells[keep])

    def having(self, header: str, value: str, kind: str = "value") -> "Table":
        """The rows with this value in a column, whatever its case."""
        column = self.column(header)
        codes, texts = pd.factorize(column.cells)
        is_chosen = np.asarray(texts.str.casefold() == value.strip().casefold())
        if not is_chosen.any():
            with located(f"{self.name}: {column.header}"):
                raise unknown(kind, value, sorted(texts))
        return self.rows(is_chosen[codes])


def drop_unusable(
    rows: pd.DataFrame, faults: Mapping[str, pd.Series], name: str, what: str, notes: Notes
) -> pd.DataFrame:
    """Leave out the rows with a fault, and say how many and why. Each is counted under the first that it has."""
    is_dropped = pd.Series(False, rows.index)
    reasons = []
    for fault, is_faulty in faults.items():
        if count := (is_faulty & ~is_dropped).sum():
            reasons.append(f"{count} {fault}")
        is_dropped |= is_faulty
    if is_dropped.all():
        raise InputError(f"{name}: none of its {len(rows)} {what} is usable: {', '.join(reasons) or 'there are none'}.")
    dropped = f"{is_dropped.sum()} of {len(rows)} {what}"
    notes.understand("Rows dropped", f"{dropped}: {', '.join(reasons)}" if reasons else f"none of {len(rows)}")
    if reasons:
        notes.warn(f"{name}: {dropped} are left out: {', '.join(reasons)}.")
    return rows[~is_dropped]
