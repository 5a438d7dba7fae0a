"""What the three kinds of agent share."""

from typing import Any, TypeVar

import mesa

from ..core.errors import InputError
from ..core.pickling import PickledAsPart, PickledWhole
from ..core.user_code import describe_failure

_Kind = TypeVar("_Kind", bound="Member")


class Member(PickledAsPart, mesa.Agent):
    """An agent that the model made. Its `step`, if it has one, is called once in each step of the model."""

    def __init__(self, model: mesa.Model) -> None:
        if model.is_built:
            raise ValueError(f"a {type(self).__name__} cannot be added to a model. List it in the scenario.")
        super().__init__(model)
        self._member_number = len(model.members)
        model.members.append(self)

    def remove(self) -> None:
        if self.model.running:
            self._leave_the_run()
        super().remove()

    def _leave_the_run(self) -> None:
        raise ValueError(f"a {type(self).__name__} cannot be removed from a run that is under way. Only vehicles can.")

    def _whole_and_place(self) -> tuple[PickledWhole, str, int]:
        return self.model, "members", self._member_number


def make(key: str, kind: type[_Kind], *given: Any) -> _Kind:
    """An agent of a class that may be a user's. `key` is the scenario's key that names it."""
    advice = "A constructor of your own must take *args, and first call super().__init__(*args)."
    try:
        agent = kind(*given)
    except Exception as error:
        failure = f"{key}: {kind.__name__}() {describe_failure(error, kind)}"
        raise InputError(
            f"{failure}. {advice}" if isinstance(error, TypeError | AttributeError) else failure
        ) from error
    if not hasattr(agent, "_member_number"):
        raise InputError(f"{key}: {kind.__name__}() did not join the model. {advice}")
    return agent
