"""Matching a pattern against many texts that differ only in their digits, as the times in a column do.

A text's shape is that text with 0 for each digit. A pattern that tells no digits apart finds its groups at the same
places in all texts of one shape, so it is matched once for each shape, and the digits are then read as arrays.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_TEXTS_AT_ONCE = 20_000


def extract(texts: pd.Series, pattern: re.Pattern[str], numbers: Collection[str]) -> pd.DataFrame:
    """Each named group of a match from the text's start, or NaN.

    Groups in `numbers` hold digits and perhaps a decimal mark, and become floats. The others hold no digits, and
    become categories.
    """
    values: defaultdict[str, Floats] = defaultdict(lambda: np.full(len(texts), np.nan))
    shape_of = np.empty(len(texts), np.intp)
    words: list[dict[str, str]] = []
    for rows, shape, digits in _by_shape(texts.tolist()):
        match = pattern.match(shape)
        shape_of[rows] = len(words)
        words.append(match.groupdict() if match else {})
        for name in numbers:
            if match and match[name]:
                values[name][rows] = _number(match[name], digits[:, slice(*match.span(name))])
    others = [name for name in pattern.groupindex if name not in numbers]
    categories = {name: pd.Categorical([own.get(name) for own in words])[shape_of] for name in others}
    absent = np.broadcast_to(np.nan, len(texts))
    return pd.DataFrame({name: values.get(name, absent) for name in numbers} | categories, copy=False)


def _by_shape(texts: list[str]) -> Iterator[tuple[Ints, str, np.ndarray]]:
    """Rows, the shape that they share, and for each the digit at each place of it: 0 at a place that holds none."""
    for first in range(0, len(texts), _TEXTS_AT_ONCE):
        some = texts[first : first + _TEXTS_AT_ONCE]
        joined = "\0".join([text.replace("\0", "\1") for text in some])
        shapes = np.array(joined.encode(errors="surrogatepass").translate(_ZEROS).split(b"\0"), object)
        for shape, rows in pd.Series(shapes).groupby(shapes, sort=False).indices.items():
            text = shape.decode(errors="surrogatepass")
            letters = _letters("".join(map(some.__getitem__, rows.tolist())))
            yield first + rows, text, letters.reshape(len(rows), -1) - _letters(text)


def _letters(text: str) -> np.ndarray:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def _number(shape: str, digits: np.ndarray) -> Floats:
    """Digits of other scripts stay in the shape, and so count through it."""
    shape = shape.replace(",", ".")
    mark = (shape + ".").index(".")
    number = np.full(len(digits), float(shape))
    for place in range(len(shape)):
        number += digits[:, place] * 10.0 ** (mark - place - (place < mark))
    return number
