"""The report of one run."""

import math
from functools import partial

from ...market.settings import BUILT_IN_NETWORKS, SYNTHETIC, MarketSettings
from ...market.system.load import BUILT_IN_LOADS_MW
from ..results.run_data import RunData
from ..scenarios.text import to_toml
from .congestion_figures import congestion_prices, published_prices
from .discharge_figures import capacity_and_prices, feeder_load_and_wind
from .envelope_figures import envelopes_and_load
from .feeder_figures import feeder_at_worst, shown_feeder, voltage_by_bus_and_time
from .group_costs import costs_by_group, group_rows
from .groups import is_crowded
from .market_figures import load_against_purchase, load_and_prices, market_shares
from .overview import aggregator_rows, emission_rows, number, queue_rows, ramp_rows, step_rows, system_rows
from .page import Section, render
from .phase_figures import load_and_voltage_by_phase, phase_rows
from .station_figures import busiest_station, power_plugs_and_queue
from .system_figures import generation_by_fuel, nodal_prices, responses, system_wind
from .units import Units

_SHORTFALL_TEXT = (
    "Shortfall is energy that chargers could have delivered and drivers left without. Curtailment is what stations and "
    "the feeder withheld, step by step; it can be made up later."
)


def run_report(results: RunData) -> str:
    sections = [
        *_cost_sections(results),
        *_queue_sections(results),
        Section("Net load and prices", draw=partial(load_and_prices, results)),
        Section(
            "Load against purchase",
            "Load off the day-ahead purchase settles at the real-time price, unless it is on a contract.",
            draw=partial(load_against_purchase, results),
        ),
        *([] if Units.of_run(results).is_small else [_ramps_section(results)]),
        *_system_sections(results),
        *(
            [Section("Market share", draw=partial(market_shares, results))]
            if results.scenario.drivers.switching_share
            else []
        ),
        *([Section("Ancillary services", draw=partial(capacity_and_prices, results))] if len(results.services) else []),
        *(
            [Section("The feeder's load and generation", draw=partial(feeder_load_and_wind, results))]
            if results.buses.wind_kw.any()
            else []
        ),
        *_feeder_sections(results),
        *_envelope_sections(results),
        *_congestion_sections(results),
        *_rules_sections(results),
        Section("Scenario", code=to_toml(results.scenario, comments=False), folded=True),
        Section("Versions and input checksums", rows=_provenance(results), text_columns=2, folded=True),
    ]
    return render(
        "fleetbid run", _lead(results), sections, tiles=system_rows(results), notes=results.summary["warnings"]
    )


def _cost_sections(results: RunData) -> list[Section]:
    """Where aggregators are many, their strategies come first, and the lists of them are folded."""
    folded, price = is_crowded(results), Units.of_run(results).price.name
    in_price = f"In {price}" if results.scenario.currency else price[0].upper() + price[1:]
    totals, parts = (aggregator_rows(results, cost_parts=in_parts) for in_parts in (False, True))
    lists = [
        Section("Aggregators", _SHORTFALL_TEXT, totals, text_columns=2, folded=folded),
        Section("Parts of the cost", f"{in_price}. A part below 0 is income.", parts, folded=folded),
    ]
    if not folded:
        return lists
    text = (
        "This table and the figures sum the aggregators of each strategy, whatever their options. Lowest and highest "
        "are those of single aggregators."
    )
    return [Section("Strategies", text, group_rows(results), draw=partial(costs_by_group, results)), *lists]


def _queue_sections(results: RunData) -> list[Section]:
    if (busiest := busiest_station(results)) is None:
        return []
    text = (
        "The table counts the sessions that asked for a plug at a station that has few. A session is lost if its "
        "driver leaves without one. Energy that is missed by waiting or by giving up counts as shortfall."
    )
    if results.scenario.feeder.count * sum(own.plugs is not None for own in results.scenario.stations) > 1:
        text += f" The figure shows the station with the most waiting of those kept in detail, on feeder {busiest[0]}."
    rows = queue_rows(results)[-1 if is_crowded(results) else 0 :]
    return [Section("Plugs and queues", text, rows, draw=partial(power_plugs_and_queue, results, *busiest))]


def _envelope_sections(results: RunData) -> list[Section]:
    table = results.rule_tables.get("envelopes")
    if table is None or table.empty or not {"import_kw", "export_kw", "chargers_kw", "vehicles_kw"} <= set(table):
        return []
    text = "They were published at each gate, from the forecast. The figure shows the first feeder."
    return [Section("Operating envelopes", text, draw=partial(envelopes_and_load, results))]


def _congestion_sections(results: RunData) -> list[Section]:
    if (prices := published_prices(results)) is None:
        return []
    text = (
        "While the feeder binds, its capacity goes to the highest bids. Each station pays this price on top of that of "
        "energy, and discharge there earns it. At all other times it is 0."
    )
    if results.scenario.feeder.count > 1:
        text += f" This is feeder {prices.feeder.iloc[0]}, whose prices are furthest from 0."
    return [Section("Congestion prices", text, draw=partial(congestion_prices, results, prices))]


def _rules_sections(results: RunData) -> list[Section]:
    prefixes = tuple(f"{rule.name}." for rule in results.scenario.rules)
    figures = {name: value for name, value in results.metrics.items() if name.startswith(prefixes)}
    rows = [{"Figure": name, "Value": number(value, ",.6g")} for name, value in figures.items()]
    return [Section("Rules", "The numbers that the listed rules give.", rows)] if rows else []


def _lead(results: RunData) -> str:
    scenario = results.scenario
    drawn = [own for own in scenario.aggregators if own.vehicles]
    assumed = [
        *(["trips drawn from a commuter model"] if any(not own.habits for own in drawn) else []),
        *(["sessions drawn from fitted habits"] if any(own.habits for own in drawn) else []),
        *(
            [f"a mean weekday's load{', varied by day' * scenario.system.daily.vary}"]
            if scenario.system.load in BUILT_IN_LOADS_MW
            else []
        ),
        "the load forecast's error" if scenario.system.forecast_error else "a perfect load forecast",
        *_assumed_of_prices(results),
        *(["the generators"] if len(results.generators) and _has_synthetic_generators(scenario.market) else []),
        *(["system wind"] if scenario.wind.share and scenario.wind.outcome is None else []),
        *(["the regulation signal"] if len(results.services) and scenario.ancillary.signal == "synthetic" else []),
        *(["calls on reserve"] if len(results.services) else []),
        *(["households' loads"] if scenario.feeder.profiles == "households" else []),
        *(["wind and solar"] if any(plant.outcome is None for plant in scenario.renewables) else []),
        *(["rooftop solar"] if scenario.rooftop_solar.share and scenario.rooftop_solar.outcome is None else []),
        *(["the feeder's line ratings"] if scenario.feeder.network == "ieee33" else []),
    ]
    simulated = f", of which {scenario.feeder.count:,} are simulated" * (scenario.feeder.count > 1)
    scale = "The market sees one feeder" if scenario.feeder.network != "none" else "The market sees one site"
    if (copies := scenario.feeder.copies) > 1:
        of_all = "money is that" if Units.of_run(results).is_small else "MW, MWh and money are those"
        scale = f"kW and kWh are one feeder's; {of_all} of {copies:,} such feeders"
    warm_up = f" after {days} of warm-up" if (days := scenario.time.warm_up_days) else ""
    return (
        f"{scenario.time.days} trading day{'s' * (scenario.time.days > 1)} from {scenario.time.start}{warm_up}, in "
        f"{scenario.time.step_minutes}-minute steps, with {scenario.market.pricing} pricing and seed {scenario.seed}. "
        f"{scale}{simulated}. Synthetic or assumed: {', '.join(assumed)}."
    )


def _assumed_of_prices(results: RunData) -> list[str]:
    if len(results.generators):
        return []
    market = results.scenario.market
    is_curve, is_small = market.pricing == "regression", Units.of_run(results).is_small
    parts = {
        "the price curve": is_small and is_curve,
        "the price curve's ramp terms": not is_small and any(market.coefficients[3:]),
        "each day's price level": is_curve and market.daily.vary,
        "surprises in real time": market.has_surprises,
        "virtual bidders": market.has_virtual_bidders,
    }
    return [part for part, applies in parts.items() if applies]


def _has_synthetic_generators(market: MarketSettings) -> bool:
    return market.generators == SYNTHETIC and market.network in BUILT_IN_NETWORKS


def _system_sections(results: RunData) -> list[Section]:
    sections = []
    if len(results.generators):
        text = (
            "What plants emit with the vehicles, less the same run without them. Net is less the tailpipes that "
            "their miles replace. Rates are rough ones by fuel, where a generator has none of its own."
        )
        if not math.isnan(results.metrics["added_co2_t"]):
            sections.append(Section("Emissions", text, emission_rows(results)))
        sections.append(Section("Generators", draw=partial(generation_by_fuel, results)))
    if len(results.nodes):
        rent = Units.of_run(results).money.after(number(results.metrics["congestion_rent"], ",.0f"))
        text = f"The congestion rent is {rent}."
        sections.append(Section("Prices across the network", text, draw=partial(nodal_prices, results)))
    if "wind_mw" in results.system:
        sections.append(Section("System wind", draw=partial(system_wind, results)))
    if len(results.responses):
        sections.append(Section("Demand response", draw=partial(responses, results)))
    return sections


def _ramps_section(results: RunData) -> Section:
    scenario = results.scenario
    chance = scenario.time.step_minutes / scenario.market.interval_minutes
    text = f"Chance would put {chance:.0%} of all movement on the starts of market intervals."
    if "ramp_coincidence" in results.metrics:
        text = (
            "The coincidence is 1 when all aggregators make their largest rise together. Read it beside its value if "
            f"they were independent, which shifts their loads in time against each other. {text}"
        )
    if (area_mw := scenario.frequency.area_mw) is not None:
        text += (
            f" The excursion takes the largest change in one time step as instant, in one area of "
            f"{round(area_mw, 1):,.10g} MW with assumed inertia and governors."
        )
    rows = [{"Measure": label, "Value": value} for label, value in ramp_rows(results) + step_rows(results)]
    return Section("Ramps in the vehicles' load", text, rows)


def _feeder_sections(results: RunData) -> list[Section]:
    if not results.buses.voltage_pu.notna().any():
        return []
    system, audit = results.system, results.summary["audit"]
    curtailment = (
        f"The feeder curtailed the stations in {(system.cut_kw > 0).sum()} of {len(system)} steps."
        if results.scenario.feeder.enforce
        else "Limits were not enforced."
    )
    if (count := results.scenario.feeder.count) > 1:
        curtailment += (
            f" Of {count:,} feeders, the figures show number {shown_feeder(results)}, which has the lowest voltage of "
            "those kept in detail. The two lower panels show the worst of all."
        )
    tightest = "tightest step" if len(audit["steps"]) == 1 else f"{len(audit['steps'])} tightest steps"
    verdict = f"agrees within {audit['voltage_difference_pu']:.0e} pu" if audit["agrees"] else "does not agree"
    return [
        *_phase_sections(results),
        Section(
            "Voltage by bus and time",
            f"{curtailment} pandapower solved the {tightest} again, and {verdict}. "
            "Red is under the lower limit, orange is over the upper one, and grey has no power flow.",
            draw=partial(voltage_by_bus_and_time, results),
        ),
        Section(
            "The feeder's worst moment",
            "The step nearest to a limit, or furthest past one. The source is on the left.",
            draw=partial(feeder_at_worst, results),
        ),
    ]


def _phase_sections(results: RunData) -> list[Section]:
    if results.phases.empty:
        return []
    text = "Load on one phase lowers its own voltage, and can raise another's."
    return [Section("The three phases", text, phase_rows(results), draw=partial(load_and_voltage_by_phase, results))]


def _provenance(results: RunData) -> list[dict[str, str]]:
    items = {**results.summary["versions"], **results.summary["input_checksums"]}
    return [{"Library or input": name, "Version or SHA-256": value} for name, value in items.items()]
