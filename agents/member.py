"""What the three kinds of agent share."""

import mesa

from ..core.pickling import PickledAsPart, PickledWhole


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
