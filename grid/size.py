"""How large a run's feeders may be, on any machine."""

from ..core.errors import InputError
from .limits import MOST_BUSES
from .network import Network
from .settings import FeederSettings

_MOST_BUSES_IN_ALL = 10_000_000  # a batch of power flows takes some hundred bytes a bus
_MOST_ROWS = 50_000_000


def check_size(settings: FeederSettings, network: Network, steps: int) -> None:
    """Call it before anything is allocated for each feeder or step."""
    if (buses := len(network.buses)) > MOST_BUSES:
        raise InputError(f"feeder.network: has {buses:,} buses in service, and a run takes up to {MOST_BUSES:,}.")
    buses *= network.phases
    if settings.count * buses > _MOST_BUSES_IN_ALL:
        raise InputError(
            f"feeder.count: a run takes up to {_MOST_BUSES_IN_ALL // buses:,} feeders of {len(network.buses):,} buses."
        )
    most = _MOST_ROWS // (buses * steps)
    if settings.kept <= most:
        return
    if most:
        raise InputError(
            f"feeder.detailed: {settings.kept:,} feeders would give {settings.kept * buses * steps:,} rows of buses. "
            f"Set it to {most:,} or less. Metrics still count every feeder."
        )
    raise InputError(
        f"time.days: {steps:,} steps of one feeder would give {buses * steps:,} rows of buses, and a run keeps up to "
        f"{_MOST_ROWS:,}. Lower it or raise time.step_minutes, to {_MOST_ROWS // buses:,} steps or fewer, or set "
        "feeder.detailed = 0 to keep no such rows."
    )
