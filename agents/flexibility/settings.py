"""The scenario's `[aggregators.flexibility]` table."""

from typing import Self

from pydantic import Field, model_validator

from ...core.errors import InputError
from ...core.settings import Settings


class LoadClass(Settings):
    mean_mw: float = Field(ge=0, le=1e7, examples=[16.64])
    """The most that it sheds when called, on average, at the market's scale."""
    compliance_sd: float = Field(0.1, ge=0, le=10)
    """The standard deviation of that, as a share of it. It is drawn afresh for each market interval."""


class FlexibilitySettings(Settings):
    promised_mw: float | None = Field(None, ge=0, le=1e7, examples=[150])
    """The reduction that an event calls for, at the market's scale. Default: the sum of the classes' means."""
    classes: dict[str, LoadClass] = Field({}, examples=[{"shops": {"mean_mw": 16.64, "compliance_sd": 0.1}}])
    """Its classes of flexible load by name, as in `{ shops = { mean_mw = 16.64 } }`."""
    vehicles: bool = True
    """Whether its vehicles are one more class, which sheds the charging that can wait."""
    caution: float = Field(0.0, ge=0, le=1)
    """How a call is split: 0 for the best mean (eq. 19), 1 for the least variance (eq. 22), or a blend of them."""
    tested: bool = False
    """Whether it knows what each class can shed before it splits a call, as after a test (§5.4)."""
    storage_mwh: float = Field(0.0, ge=0, le=1e7)
    """What its stationary battery gives from full to empty, at the market's scale. It starts full."""
    storage_mw: float | None = Field(None, gt=0, le=1e7, examples=[50])
    """The battery's power each way. Default: it empties in an hour."""
    storage_efficiency: float = Field(0.85, gt=0, le=1)
    """The share of what the battery draws that it gives back (assumed)."""

    @model_validator(mode="after")
    def _promises_something(self) -> Self:
        if self.promised_mw is None and not self.classes:
            raise InputError("with no classes, it needs promised_mw. A battery that only trades promises 0.")
        return self

    @property
    def promise_mw(self) -> float:
        return sum(one.mean_mw for one in self.classes.values()) if self.promised_mw is None else self.promised_mw
