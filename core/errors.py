"""The error for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, what, and what to do."""


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names joined by commas, and shortened if there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name of which `name` is most likely a slip, if any is close."""
    by_folded = {choice.casefold(): choice for choice in valid}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """An error that names what was not found, with the nearest valid name or else all of them."""
    choices = list(valid)
    if close := nearest(name, choices):
        return InputError(f'no {kind} "{name}". Did you mean "{close}"?')
    advice = f"Choose from: {listing(choices)}." if choices else "There are none to choose from."
    return InputError(f'no {kind} "{name}". {advice}')


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's name or a scenario key in front of any `InputError` raised inside. None puts nothing."""
    try:
        yield
    except InputError as error:
        if where is not None:
            error.args = (f"{where}: {error}",)
        raise
