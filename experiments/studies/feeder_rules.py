"""Which rule should share a congested feeder: a tariff, dimming, operating envelopes or an auction.

Each rule is compared with no rule, on the same seeds and with the strategy held fixed. Planners (price-maker) meet
every rule, as they can answer each: they add a tariff to the price, minimise a demand charge, and plan within
envelopes. Bidders (transactive) meet the auction, as only they name prices for it. Timers (price-ranking, on a contract
at one flat price) meet the time-of-use tariff: with no rule they charge on arrival, like the drivers of field trials.

The scenario village is as it comes. In new-york, the market's 900,000 vehicles are one aggregator's, 400 on each feeder
at six buses along its longest branch. The feeder is held to 0.95 pu, and its own load is 55% of nominal, which is about
all that it can then carry. Each run counts three days after two of warm-up, in 15-minute steps, with no virtual
bidders. All rates are assumed: 20 a MWh from 23:00 to 07:00 and otherwise 80, or 5 a month for each kW of a station's
peak.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, colours, on_equal_seeds, run_cases

OPENS, CLOSES = 23, 7  # the cheap period's hours
NO_RULE, TIME_OF_USE = "no rule", "time of use"
RULES: dict[str, list[dict[str, Any]]] = {
    NO_RULE: [],
    TIME_OF_USE: [
        {"rule": "tariff", "options": {"energy_prices": [80 if CLOSES <= hour < OPENS else 20 for hour in range(24)]}}
    ],
    "demand charge": [{"rule": "tariff", "options": {"demand_charge_per_kw": 5}}],
    "dimming": [{"rule": "dimming"}],
    "envelopes": [{"rule": "operating-envelope"}],
    "auction": [{"rule": "congestion-auction"}],
}
FLEETS: dict[str, dict[str, Any]] = {
    "planners": {"strategy": "price-maker", "options": {"replan_minutes": 120}},
    "bidders": {"strategy": "transactive"},
    "timers": {"strategy": "price-ranking", "contract_share": 1.0, "contract_prices": [30.0]},
}
MEETS = {"planners": tuple(RULES), "bidders": (NO_RULE, "auction"), "timers": (NO_RULE, TIME_OF_USE)}
WEAK_FEEDER = {"feeder.copies": 2250, "feeder.v_min_pu": 0.95, "feeder.load_scale": 0.55}
PLACES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {  # the scenario, and changes to its fleet and keys
    "congested new-york": ("new-york", {"vehicles": 400, "buses": [6, 10, 13, 16, 17, 18]}, WEAK_FEEDER),
    "village": ("village", {}, {}),
}
CASE = ["place", "fleet", "rule"]
WITHHELD_MWH = ["dimming.withheld_mwh", "operating-envelope.withheld_mwh", "congestion-auction.rejected_mwh"]
NETWORK_ITEMS = ["tariff_energy", "tariff_demand", "congestion_charge"]

# Each measure's heading and format.
LOAD = {
    "ramp_kw": ("Largest ramp in 15 min (kW)", ",.0f"),
    "peak_kw": ("Feeder peak (kW)", ",.0f"),
    "curtailed": ("Curtailed by the feeder (%)", ".1f"),
    "withheld": ("Withheld by the rule (%)", ".1f"),
    "shortfall": ("Shortfall (%)", ".2f"),
}
MONEY = {
    "system_cost": ("System cost (per MWh)", ".2f"),
    "paid": ("Drivers pay (per MWh)", ".2f"),
    "network": ("Of that, to the network", ".2f"),
}
EVENNESS = {
    "denied_gap": ("Power denied, far less near (points)", ".1f"),
    "shortfall_gap": ("Shortfall, far less near (points)", ".2f"),
    "congestion_gap": ("Congestion charge, far less near (per MWh)", ".2f"),
}
OPENING = {
    "opening_rise_kw": ("Vehicles' rise as it opens (kW)", ",.0f"),
    "opening_kw": ("Feeder's load in its first hour (kW)", ",.0f"),
    "other_peak_kw": ("In the highest other hour (kW)", ",.0f"),
}
MEASURES = LOAD | MONEY | EVENNESS | OPENING


def scenario(place: str, fleet: str, rule: str, seed: int, quick: bool) -> Scenario:
    name, vehicles, keys = PLACES[place]
    base = Scenario.from_file(name)
    aggregator = base.aggregators[0].model_dump(exclude_unset=True) | vehicles | FLEETS[fleet]
    days, warm_up_days, step_minutes = (1, 1, 60) if quick else (3, 2, 15)
    time = {"time.days": days, "time.warm_up_days": warm_up_days, "time.step_minutes": step_minutes}
    case = {"seed": seed, "aggregators": [aggregator], "rules": RULES[rule], "market.virtual_bidding": 0.0}
    return base.changed(keys | time | case)


def simulate(quick: bool) -> Tables:
    places, seeds = (list(PLACES)[:1], [1]) if quick else (list(PLACES), list(range(1, 11)))
    cases = [
        ({"place": place, "fleet": fleet, "rule": rule}, scenario(place, fleet, rule, seed, quick))
        for place, fleet in product(places, FLEETS)
        for rule, seed in product(MEETS[fleet], seeds)
    ]
    return run_cases(cases, keep=by_hour_and_by_bus, progress=True)


def by_hour_and_by_bus(results: Results) -> pd.DataFrame:
    """Rows for the mean day, then for each bus with vehicles, and one for the whole run. All are of one feeder."""
    hours, copies = results.scenario.time.step_minutes / 60, results.scenario.feeder.copies
    load = results.buses.groupby("time")[["base_kw", "vehicles_kw", "wind_kw"]].sum()
    load["feeder_kw"] = load.base_kw + load.vehicles_kw - load.wind_kw
    day = load[["vehicles_kw", "feeder_kw"]].groupby((load.index.hour + load.index.minute / 60).rename("hour")).mean()

    stations = results.stations.set_index(["time", "bus"])[["requested_kw", "delivered_kw"]]
    prices = results.rule_tables.get("congestion")
    price = 0.0 if prices is None else prices.groupby(["time", "bus"]).congestion_price.mean()
    stations["congestion_charge"] = (stations.delivered_kw * price / 1e3).fillna(0.0)
    buses = (stations.groupby("bus").sum() * hours).rename(columns=lambda name: name.replace("_kw", "_kwh"))
    buses[["feasible_kwh", "shortfall_kwh"]] = results.sessions.groupby("bus")[["feasible_kwh", "shortfall_kwh"]].sum()
    buses["voltage_pu"] = results.buses.groupby("bus").voltage_pu.mean()

    whole = {
        "peak_kw": load.feeder_kw.max(),
        "ramp_kw": load.vehicles_kw.diff().abs().max(),
        "energy_kwh": load.vehicles_kw.sum() * hours,
        "network_charges": results.ledger.amount[results.ledger["item"].isin(NETWORK_ITEMS)].sum() / copies,
    }
    return pd.concat([day.reset_index(), buses.reset_index(), pd.DataFrame([whole])], ignore_index=True)


def measured(runs: pd.DataFrame, profiles: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and seed, and a column for each of `MEASURES`."""
    keys = [*CASE, "seed"]
    runs = runs.set_index(keys)
    whole = profiles.dropna(subset="peak_kw").set_index(keys).reindex(runs.index)
    found = pd.DataFrame(
        {
            "ramp_kw": whole.ramp_kw,
            "peak_kw": whole.peak_kw,
            "curtailed": 100 * runs.cut_kwh / whole.energy_kwh,
            "withheld": 100 * runs.reindex(columns=WITHHELD_MWH).sum(axis=1) / runs.energy_mwh,
            "shortfall": 100 * runs.adjusted_shortfall_share,
            "system_cost": (runs.system_cost + runs.carried_system_cost) / runs.adjusted_energy_mwh,
            "paid": runs.adjusted_cost_per_mwh,
            "network": 1e3 * whole.network_charges / whole.energy_kwh,
        }
    )
    return found.join(far_less_near(profiles.dropna(subset="bus"))).join(at_opening(profiles.dropna(subset="hour")))


def far_less_near(buses: pd.DataFrame) -> pd.DataFrame:
    """The far buses are the half with the lower mean voltage, over all of a place's runs."""
    mean_pu = buses.groupby(["place", "bus"]).voltage_pu.mean()
    is_far = (mean_pu < mean_pu.groupby("place").transform("median")).rename("is_far")
    halves = buses.join(is_far, on=["place", "bus"]).groupby(["is_far", *CASE, "seed"]).sum(numeric_only=True)
    shares = pd.DataFrame(
        {
            "denied_gap": 100 * (1 - halves.delivered_kwh / halves.requested_kwh),
            "shortfall_gap": 100 * halves.shortfall_kwh / halves.feasible_kwh,
            "congestion_gap": 1e3 * halves.congestion_charge / halves.delivered_kwh,
        }
    )
    return shares.xs(True) - shares.xs(False)


def at_opening(days: pd.DataFrame) -> pd.DataFrame:
    """Of each run's mean day, as the cheap period opens."""
    vehicles_kw, feeder_kw = (
        days.pivot(index=[*CASE, "seed"], columns="hour", values=column) for column in ("vehicles_kw", "feeder_kw")
    )
    hourly_kw = feeder_kw.T.groupby(np.floor).mean().T
    return pd.DataFrame(
        {
            "opening_rise_kw": vehicles_kw.diff(axis=1)[OPENS],
            "opening_kw": hourly_kw[OPENS],
            "other_peak_kw": hourly_kw.drop(columns=OPENS).max(axis=1),
        }
    )


def changes(found: pd.DataFrame) -> pd.DataFrame:
    """Each run, less the one with no rule that has the same place, fleet and seed."""
    without = found.xs(NO_RULE, level="rule").reindex(found.index.droplevel("rule"))
    return found - without.to_numpy()


def rows(found: pd.DataFrame, measures: dict[str, tuple[str, str]]) -> list[dict[str, str]]:
    """Levels with no rule, and under them each rule's paired change."""
    table, changed = [], changes(found)
    for (place, fleet, rule), own in found.groupby(CASE, sort=False):
        is_change = rule != NO_RULE
        values = changed.loc[own.index] if is_change else own
        cells = {
            heading: Estimate.of(values[name]).text(form, signed=is_change)
            for name, (heading, form) in measures.items()
        }
        table.append({"Place": place, "Fleet": fleet, "Rule": f"with {rule}" if is_change else rule, **cells})
    return table


def effects(found: pd.DataFrame, measure: str, name: str) -> str:
    """For each place, a sentence on the rules whose paired interval leaves out 0."""
    sentences, changed = [], changes(found)[measure].drop(NO_RULE, level="rule")
    for place, in_place in changed.groupby("place", sort=False):
        clear: dict[str, list[str]] = {"lower": [], "higher": []}
        for (fleet, rule), own in in_place.groupby(["fleet", "rule"], sort=False):
            change = Estimate.of(own)
            if abs(change.mean) > change.margin and float(format(change.mean, MEASURES[measure][1].lstrip(","))):
                clear["higher" if change.mean > 0 else "lower"].append(f"{rule} ({fleet})")
        told = "; and ".join(f"{way} with {', '.join(cases)}" for way, cases in clear.items() if cases)
        sentences.append(f"In {place}, {name} is {told or 'not clearly changed by any rule'}.")
    return " ".join(sentences)


def new_peaks(found: pd.DataFrame) -> str:
    """A peak is new if the first cheap hour is the mean day's highest with the tariff, and was not without."""
    is_highest = (found.opening_kw > found.other_peak_kw).unstack("rule")[[NO_RULE, TIME_OF_USE]].dropna().astype(bool)
    is_new = is_highest[TIME_OF_USE] & ~is_highest[NO_RULE]
    counts = [
        f"{own.sum()} of {len(own)} for {fleet} in {place}"
        for (place, fleet), own in is_new.groupby(["place", "fleet"])
    ]
    return f"Seeds in which the tariff makes the hour from {OPENS}:00 the feeder's highest: {'; '.join(counts)}."


def report(tables: Tables) -> list[Section]:
    runs = on_equal_seeds(tables["runs"])
    profiles = tables["profiles"].merge(runs[[*CASE, "seed"]])
    found = measured(runs, profiles)
    with_tariff = found.query("rule in [@NO_RULE, @TIME_OF_USE] and fleet != 'bidders'")

    def told(**names: str) -> str:
        return " ".join(effects(found, measure, name) for measure, name in names.items())

    return [
        Section(
            "What each rule changes",
            "Each mark is the change from no rule, with its paired 95% interval over seeds. Power is one feeder's, "
            "and money is in each place's own currency.",
            draw=partial(draw_changes, changes(found).drop(NO_RULE, level="rule")),
        ),
        Section(
            "Load, curtailment and shortfall",
            f"{told(peak_kw='the feeder peak', ramp_kw='the largest ramp', shortfall='shortfall')} Curtailed and "
            "withheld are in % of the energy delivered, and power that is asked for again counts again.",
            rows(found, LOAD),
            text_columns=3,
        ),
        Section(
            "Cost",
            f"{told(system_cost='system cost')} What drivers pay is their aggregators' cost, with no margin. Payments "
            "to the network are transfers, whose size follows from the assumed rates.",
            rows(found, MONEY),
            text_columns=3,
        ),
        Section(
            "Near and far buses",
            f"{told(denied_gap='the gap in power denied', shortfall_gap='the gap in shortfall')} Power denied is the "
            "share of what strategies asked that rules and the feeder took. The far half have the lower voltages.",
            rows(found, EVENNESS),
            text_columns=3,
        ),
        Section(
            "Is there a new peak as the cheap period opens?",
            new_peaks(found),
            rows(with_tariff, OPENING),
            text_columns=3,
            draw=partial(draw_days, profiles.dropna(subset="hour")),
        ),
    ]


def draw_changes(changed: pd.DataFrame) -> Figure:
    shown = ["ramp_kw", "peak_kw", "curtailed", "shortfall", "system_cost"]
    places, colour = changed.groupby("place", sort=False), colours(list(RULES))
    figure = Figure(figsize=(11, 0.4 + 2.5 * len(places)))
    panels = figure.subplots(len(places), len(shown), sharey=True, squeeze=False)
    for row, (place, in_place) in zip(panels, places, strict=True):
        for axes, measure in zip(row, shown, strict=True):
            for (fleet, rule), own in in_place[measure].groupby(["fleet", "rule"], sort=False):
                change = Estimate.of(own)
                axes.errorbar(change.mean, f"{rule}, {fleet}", xerr=change.margin, fmt="o", ms=4, color=colour[rule])
            axes.axvline(0, color="#1c2430", linewidth=0.8)
            axes.set_xlabel(MEASURES[measure][0].replace(" (", "\n("))
        row[0].set_title(place)
    panels[0, 0].invert_yaxis()
    return figure


def draw_days(days: pd.DataFrame) -> Figure:
    places, colour = days.groupby("place", sort=False), colours(list(RULES))
    figure = Figure(figsize=(11, 0.8 + 2.4 * len(places)))
    panels = figure.subplots(len(places), len(FLEETS), sharex=True, sharey="row", squeeze=False)
    for row, (place, in_place) in zip(panels, places, strict=True):
        for axes, (fleet, of_fleet) in zip(row, in_place.groupby("fleet", sort=False), strict=True):
            axes.axvspan(OPENS - 12, CLOSES + 12, color="#1c2430", alpha=0.06, linewidth=0)
            for rule, own in of_fleet.groupby("rule", sort=False):
                kw = own.feeder_kw.groupby((own.hour - 12) % 24).mean()
                axes.stairs(kw, [*kw.index, 24], baseline=None, color=colour[rule], linewidth=1.2, label=rule)
            axes.set(title=f"{fleet.capitalize()} in {place}", xlabel="Hour; the cheap period is grey", xlim=(0, 24))
            axes.set_xticks(range(0, 25, 6), ["12", "18", "0", "6", "12"])
            axes.set_ylabel("Feeder's mean load (kW)")
            axes.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(RULES))
    return figure
