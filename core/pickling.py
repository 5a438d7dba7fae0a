"""Pickles that hold users' classes with their code, as no other process could import those."""

import io
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, SupportsIndex

import cloudpickle

from .user_code import MODULE_PREFIX


class PickledWhole:
    """`pickle` and `copy.deepcopy` take such an object whole, with any lambdas and users' classes inside it."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        packed = io.BytesIO()
        with by_value(module for name, module in list(sys.modules.items()) if name.startswith(MODULE_PREFIX)):
            _WholePickler(packed).dump(self)
        return pickle.loads, (packed.getvalue(),)


class PickledAsPart:
    """A part of such an object. Pickled beside its whole, it comes back as that whole's own part and not as a copy."""

    def _whole_and_place(self) -> tuple[PickledWhole, str, int]:
        """The whole, the name of its list that holds this part, and the place in that list."""
        raise NotImplementedError

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return _part, self._whole_and_place()


def _part(whole: PickledWhole, name: str, place: int) -> Any:
    return getattr(whole, name)[place]


class _WholePickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, PickledWhole | PickledAsPart):
            return object.__reduce_ex__(part, pickle.DEFAULT_PROTOCOL)
        return super().reducer_override(part)


@contextmanager
def by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    """Let cloudpickle take these modules' classes and functions with their code."""
    added = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
