"""Runs under merit-order pricing on hourly loads that are given by hand."""

from cases import run, scenario, series_file, write

NOBODY = {"name": "a", "vehicles": 0}


def day_of(values):
    """The last value holds for the rest of two days."""
    return [*values, *[values[-1]] * (48 - len(values))]


def dispatched(tmp_path, load_mw, *aggregators, generators=None, market=None, **tables):
    market = {"pricing": "merit-order"} | (market or {})
    if generators:
        market["generators"] = str(write(tmp_path / "generators.csv", generators))
    system = {"load": series_file(tmp_path / "load.csv", "load_mw", day_of(load_mw)), "forecast_error": 0}
    return run(scenario(*(aggregators or [NOBODY]), system=system, market=market, **tables))


def recorded_wind(tmp_path, wind_mw, load_mw, forecast_mw=None, **keys):
    """The table that makes system wind exactly this, beside that load."""
    outcome, load_mw = day_of(wind_mw), day_of(load_mw)
    files = {"outcome": series_file(tmp_path / "wind.csv", "wind_mw", outcome)}
    if forecast_mw:
        files["forecast"] = series_file(tmp_path / "forecast.csv", "wind_mw", day_of(forecast_mw))
    return {"share": sum(outcome) / sum(load_mw), **files, **keys}
