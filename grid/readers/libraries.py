"""pandapower's and SimBench's networks, by name."""

import inspect
import logging
import random
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import pandas as pd

from ...core.errors import InputError, nearest, unknown
from .pandapower_tables import assemble

LIBRARIES = {"pandapower": "pandapower network", "simbench": "SimBench grid"}

_SIMBENCH_CODE = re.compile(r"\d-(complete_data|[EHMLV]+)-[\w.-]*(sw|-\d)", re.IGNORECASE)


def has_prefix(source: str) -> bool:
    library, colon, _ = source.partition(":")
    return bool(colon) and library.lower() in LIBRARIES


def full_name(source: str) -> str | None:
    """`source` as "library:name", or None if it is more like a path. A slip in a name is refused."""
    library, colon, name = source.rpartition(":")
    if colon:
        if not (close := nearest(library, LIBRARIES)):
            return None
        if close != library.lower():
            raise InputError(f'no library "{library}". Did you mean "{close}:{name}"?')
        library, name = close, name.strip()
    elif _SIMBENCH_CODE.fullmatch(name):
        library = "simbench"
    elif name.isidentifier() and nearest(name, ["ieee33", "none", *_factories()]) in _factories():
        library = "pandapower"
    else:
        return None
    names = _simbench().collect_all_simbench_codes() if library == "simbench" else _factories()
    if name not in names:
        raise unknown(LIBRARIES[library] if colon else f"file or {LIBRARIES[library]}", name, names)
    return f"{library}:{name}"


def network_by_name(full: str, warn: Callable[[str], None]) -> Any:
    library, _, name = full.partition(":")
    with _quiet_and_repeatable():
        net = simbench_net(name) if library == "simbench" else _factories()[name]()
    if name == "ieee_european_lv_asymmetric":
        warn(
            f"pandapower rates every line at {1e3 * net.line.max_i_ka.max():.0f} A, from the main to the thinnest "
            "service cable, so a thin cable's overload does not show. If you know better, set feeder.line_rating_a."
        )
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    return assemble(tables, {key: net[key] for key in ("name", "f_hz", "sn_mva", "user_pf_options")}, warn)


@lru_cache(maxsize=2)
def simbench_net(code: str) -> Any:
    """With its time series. It is shared, so copy it before changing it."""
    with _quiet_and_repeatable():
        return _simbench().get_simbench_net(code)


@contextmanager
def _quiet_and_repeatable() -> Iterator[None]:
    """Some of pandapower's networks log advice as they are built, and Kerber's draw their cables at random."""
    log = logging.getLogger("pandapower.auxiliary")
    state = random.getstate()
    was_disabled, log.disabled = log.disabled, True
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        random.setstate(state)
        log.disabled = was_disabled


def _factories() -> dict[str, Callable[[], Any]]:
    """The functions that `pandapower.networks` defines itself, and that need no argument."""
    import pandapower.networks

    def needs_nothing(function: Callable[..., Any]) -> bool:
        parameters = inspect.signature(function).parameters.values()
        return all(one.default is not one.empty or one.kind is one.VAR_KEYWORD for one in parameters)

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.") and name[0] != "_" and needs_nothing(function)
    }


def _simbench() -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            import simbench
    except ImportError:
        raise InputError("SimBench's grids need the package simbench (380 MB): pip install simbench") from None
    return simbench
