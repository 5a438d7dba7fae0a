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
_BYTES_AT_ONCE = 4 * 1024**2


class Block(NamedTuple):
    lines: Ints
    cells: np.ndarray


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
    import pyarrow as pa
    import pyarrow.csv

    start = 0
    for _ in range(lines_above):
        start = text.find("\n", start) + 1 or len(text)
    if not kept or text.find('"', start) >= 0:
        return None
    names = list(map(str, range(width)))
    blocks, line = [], lines_above + 1
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text.encode()).slice(len(text[:start].encode()))),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=_BYTES_AT_ONCE, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string())),
                include_columns=[names[at] for at in kept],
            ),
            pa.system_memory_pool(),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    for batch in table.to_batches():
        cells = np.empty((len(batch), len(kept)), object)
        for at, column in enumerate(batch.columns):
            texts = column.dictionary.to_numpy(zero_copy_only=False).tolist()
            if max(map(len, texts), default=0) > csv.field_size_limit():
                return None
            cells[:, at] = _clean(texts)[column.indices.to_numpy()]
        blocks.append(Block(line + np.arange(len(batch)), cells))
        line += len(batch)
    return blocks


def _clean(texts: list[str]) -> np.ndarray:
    """Without outer spaces, and with each accented letter as one character."""
    return np.fromiter([unicodedata.normalize("NFC", text.strip()) for text in texts], object, len(texts))
