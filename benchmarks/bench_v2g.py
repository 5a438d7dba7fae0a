"""The two vehicle-to-grid methods at their papers' sizes. The papers' own times are from other hardware."""

import statistics
from time import perf_counter

from fleetbid.agents import Now
from fleetbid.experiments import Scenario, build_model, run


def report(work: str, seconds: float, target_s: float, paper_s: float | None = None) -> None:
    paper = f"; the paper took {paper_s / seconds:,.0f} times as long, on other hardware" if paper_s else ""
    print(f"{work}: {seconds:.3g} s (target: {target_s:g}, {'met' if seconds < target_s else 'MISSED'}){paper}")


def huang() -> None:
    scenario = Scenario.from_file("huang-2016", overrides={"time.days": 1})
    report("Huang's day-ahead plan", run(scenario).summary["phase_seconds"]["day_ahead"], 30, 40 * 60)

    # Everyone is at home all night, so that one dispatch holds all 2,500.
    travel = {f"aggregators.stations.travel.{key}_sd": 0.5 for key in ("home_hour", "away_hour")}
    model = build_model(scenario.changed(travel))
    strategy, seconds = next(iter(model.aggregators)).strategy, []
    dispatch = strategy.dispatch

    def timed(now: Now) -> object:
        start, kw = perf_counter(), dispatch(now)
        if len(now.vehicle) == 2500:
            seconds.append(perf_counter() - start)
        return kw

    strategy.dispatch = timed
    while model.running:
        model.step()
    report("One dispatch of 2,500 vehicles", statistics.median(seconds), 0.005, 2.79)


def sortomme() -> None:
    whole = {"time.days": 1, "aggregators.houston.vehicles": 10_000, "feeder.copies": 1}
    for name, network in (("with no feeder", "none"), ("all on one feeder", "ieee33")):
        start = perf_counter()
        run(Scenario.from_file("sortomme-2012", overrides=whole | {"feeder.network": network}))
        report(f"A day of Sortomme's 10,000 vehicles, {name}", perf_counter() - start, 30)


if __name__ == "__main__":
    run(Scenario.from_file("tiny"))  # imports
    huang()
    sortomme()
