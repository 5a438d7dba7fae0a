"""From the aggregators' settings to their fleets."""

from collections.abc import Sequence

import numpy as np

from ...core.clock import Clock
from ...core.errors import located
from ...core.notes import Notes
from ...grid.network import Network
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


def build_fleets(
    aggregators: Sequence[FleetSettings],
    network: Network | None,
    clock: Clock,
    *,
    feeders: int,
    drivers_switch: bool,
    seed: int,
    notes: Notes,
) -> list[Fleet]:
    """A fleet for each aggregator. Where drivers switch, all draw on one pool of customers."""
    customers: dict[int, Customers] = {}
    for number, own in enumerate(aggregators):
        synthetic = HabitualDrivers if own.skips_days else Commuters
        kind = synthetic if own.sessions is None else LoggedCustomers
        with located(f"aggregators.{own.name}"):
            customers[number] = kind(own, Sites(network, own.buses, feeders, own.bus_shares), clock, seed, notes)

    def packs_of(number: int) -> Packs:
        own = customers[number]
        packs = Packs.of(aggregators[number], own, seed)
        if isinstance(own, LoggedCustomers):
            own.warn_of_small_batteries(packs.capacity_kwh)
        return packs

    def sharing_customers(numbers: list[int]) -> list[Fleet]:
        pool = Pool({aggregators[n].name: customers[n] for n in numbers}) if drivers_switch else customers[numbers[0]]
        choices = Choices.of(np.repeat(numbers, [len(customers[n].vehicle_ids) for n in numbers]))
        if not any(aggregators[n].battery for n in numbers):
            return [Fleet(n, pool, choices, clock.step_hours, aggregators[n].min_kw) for n in numbers]
        packs = Packs.joined([packs_of(n) for n in numbers])
        return [BatteryFleet(n, pool, choices, clock.step_hours, aggregators[n], packs) for n in numbers]

    groups = [list(customers)] if drivers_switch else [[number] for number in customers]
    return [fleet for numbers in groups for fleet in sharing_customers(numbers)]
