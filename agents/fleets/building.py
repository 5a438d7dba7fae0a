"""From the aggregators' settings to their fleets."""

from collections.abc import Sequence

import numpy as np

from ...core.clock import Clock
from ...core.errors import located
from ...core.notes import Notes
from ...grid.loads.table import loads_of
from ...grid.network import Network
from ...grid.settings import FeederSettings
from .battery_fleet import BatteryFleet
from .commuters import Commuters
from .fleet import Choices, Fleet
from .habits.drivers import HabitualDrivers
from .logged import LoggedCustomers
from .packs import Packs
from .pool import Pool
from .sessions import Customers
from .settings import FleetSettings
from .sites import Sites
from .wired import Wired


def build_fleets(
    aggregators: Sequence[FleetSettings],
    network: Network | None,
    clock: Clock,
    *,
    feeder: FeederSettings,
    drivers_switch: bool,
    seed: int,
    notes: Notes,
) -> list[Fleet]:
    """A fleet for each aggregator. Where drivers switch, all draw on one pool of customers."""
    customers: dict[int, Customers] = {}
    # An asymmetric load's nominal power is one household's in one moment, and says little of its size.
    by_household = (
        feeder.profiles != "system" or feeder.unbalanced or bool(network and len(network.net.asymmetric_load))
    )
    for number, own in enumerate(aggregators):
        sites = Sites(network, own.buses, feeder.count, own.bus_shares, by_household)
        synthetic = HabitualDrivers if own.skips_days else Commuters
        kind = synthetic if own.sessions is None else LoggedCustomers
        with located(f"aggregators.{own.name}"):
            customers[number] = kind(own, sites, clock, seed, notes)

    def packs_of(number: int) -> Packs:
        own = customers[number]
        if not isinstance(own, LoggedCustomers):
            return Packs.of(aggregators[number], own, seed)
        packs = Packs.of(aggregators[number], own, seed, own.capacity_kwh)
        own.warn_of_small_batteries(packs.capacity_kwh)
        return packs

    def wired(number: int) -> Customers:
        own = aggregators[number]
        if network and feeder.unbalanced:
            return Wired(customers[number], own, loads_of(network), seed)
        if own.phase not in ("household", "abc"):
            notes.warn(f"aggregators.{own.name}.phase has no effect, as feeder.unbalanced is false.")
        return customers[number]

    def sharing_customers(numbers: list[int]) -> list[Fleet]:
        pool = Pool({aggregators[n].name: wired(n) for n in numbers}) if drivers_switch else wired(numbers[0])
        choices = Choices.of(np.repeat(numbers, [len(customers[n].vehicle_ids) for n in numbers]))
        if not any(aggregators[n].battery for n in numbers):
            return [Fleet(n, pool, choices, clock.step_hours, aggregators[n].min_kw) for n in numbers]
        packs = Packs.joined([packs_of(n) for n in numbers])
        return [BatteryFleet(n, pool, choices, clock.step_hours, aggregators[n], packs) for n in numbers]

    groups = [list(customers)] if drivers_switch else [[number] for number in customers]
    return [fleet for numbers in groups for fleet in sharing_customers(numbers)]
