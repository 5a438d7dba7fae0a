"""A table's rows as arrays of clean text, a block at a time. Equal texts in a block are one object, to save memory."""

import csv
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Ints

_CELLS_AT_ONCE = 250_000
_LETTERS_AT_ONCE = 4_000_000


class Block(NamedTuple):
    lines: Ints
    cells: np.ndarray


def pieces(text: str, start: int = 0) -> Iterator[str]:
    """Whole lines, many at a time."""
    while start < len(text):
        stop = text.find("\n", start + _LETTERS_AT_ONCE) + 1 or len(text)
        yield text[start:stop]
        start = stop


def cleaned(cells: np.ndarray) -> np.ndarray:
    places, texts = pd.factorize(cells.ravel())
    return np.asarray(_clean(texts.tolist())[places].reshape(cells.shape))


def blocks_of_rows(rows: Iterator[tuple[int, list[str]]], width: int, kept: Sequence[int]) -> Iterator[Block]:
    """The columns `kept`, of rows that come with the numbers of their lines."""
    while True:
        lines, cells = [], []
        for line, row in islice(rows, _CELLS_AT_ONCE // width + 1):
            lines.append(line)
            cells += row
        if not lines:
            return
        yield Block(np.array(lines, np.int64), cleaned(np.fromiter(cells, object).reshape(-1, width)[:, kept]))


def blocks_of_plain_text(
    text: str, lines_above: int, separator: str, width: int, kept: Sequence[int]
) -> list[Block] | None:
    """The same, by Arrow's parser, of a text below its first lines.

    None if anything there needs judging: a quotation mark, a row of another width, or a cell of absurd length.
    """
    start = 0
    for _ in range(lines_above):
        start = text.find("\n", start) + 1 or len(text)
    if not kept or text.find('"', start) >= 0:
        return None
    blocks, line = [], lines_above + 1
    for piece in pieces(text, start):
        if (cells := _split(piece, separator, width, kept)) is None:
            return None
        blocks.append(Block(line + np.arange(len(cells)), cells))
        line += len(cells)
    return blocks


def _split(text: str, separator: str, width: int, kept: Sequence[int]) -> np.ndarray | None:
    import pyarrow as pa
    import pyarrow.csv

    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=[names[at] for at in kept]
            ),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    cells = np.empty((len(table), len(kept)), object)
    for at, column in enumerate(table.columns):
        coded = column.combine_chunks().dictionary_encode()
        texts = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
        if max(map(len, texts), default=0) > csv.field_size_limit():
            return None
        cells[:, at] = _clean(texts)[coded.indices.to_numpy()]
    return cells


def _clean(texts: list[str]) -> np.ndarray:
    """Without outer spaces, and with each accented letter as one character."""
    return np.fromiter([unicodedata.normalize("NFC", text.strip()) for text in texts], object, len(texts))
