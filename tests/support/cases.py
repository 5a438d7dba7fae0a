"""Small invented inputs, and scenarios made of them."""

import textwrap
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from fleetbid.core.reading.request import FileFormat, Request
from fleetbid.experiments import Scenario, run
from fleetbid.experiments.cli import app

ROOT = Path(__file__).parents[2]
START = pd.Timestamp("2017-07-18 12:00", tz="America/New_York")


def fleetbid(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def asking(location=None, **told):
    """A request to read a file, as from the command line with --timezone Europe/Oslo."""
    return Request(FileFormat(**told), location, ZoneInfo("Europe/Oslo"))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def series_file(path, column, values, minutes=60, start=START):
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min")
    pd.DataFrame({"time": times, column: values}).to_csv(path, index=False)
    return str(path)


def log_file(path, *sessions, bus=None):
    """Each session is (arrives, leaves, kWh, kW), with times in hours from the start."""
    clock = START.tz_localize(None)
    rows = [
        (f"car{number:03}", clock + pd.Timedelta(hours=arrives), clock + pd.Timedelta(hours=leaves), kwh, kw)
        for number, (arrives, leaves, kwh, kw) in enumerate(sessions)
    ]
    log = pd.DataFrame(rows, columns=["vehicle_id", "arrival", "departure", "energy_kwh", "max_kw"])
    (log if bus is None else log.assign(bus=bus)).to_csv(path, index=False)
    return str(path)


def strategy_file(path, body):
    """A strategy called Mine, with this class body."""
    header = "import numpy as np\nfrom fleetbid.agents import Strategy\nfrom fleetbid.market import *\n\n"
    write(path, f"{header}class Mine(Strategy):\n{textwrap.indent(textwrap.dedent(body).strip(), '    ')}\n")
    return f"{path}:Mine"


def scenario(*aggregators, step_minutes=60, days=1, **tables):
    """With no feeder and 1,000 copies unless told, so that one kW is one MW."""
    merged = {"time": {"days": days, "step_minutes": step_minutes}, "feeder": {"network": "none", "copies": 1000}}
    for name, table in tables.items():
        merged[name] = merged[name] | table if name in merged else table
    return Scenario.from_dict({**merged, "aggregators": list(aggregators)})


def price_taker(tmp_path, prices, minutes=60):
    file = series_file(tmp_path / "prices.csv", "price", prices, minutes)
    return {"pricing": "replay", "day_ahead_prices": file, "price_impact": False}


def run_log(tmp_path, strategy, sessions, options=None, prices=None, **tables):
    """Run one aggregator that knows its sessions."""
    log = log_file(tmp_path / "log.csv", *sessions)
    if prices is not None:
        tables["market"] = price_taker(tmp_path, prices) | tables.get("market", {})
    own = {"name": "a", "strategy": strategy, "options": options or {}, "sessions": log, "foresight": "perfect"}
    return run(scenario(own, **tables))


def nonzero(values):
    """{step: value} for the steps that have one."""
    return {step: round(float(value), 6) for step, value in enumerate(values) if abs(value) > 1e-9}


def wide(table, column, by):
    return table.pivot(index="time", columns=by, values=column)


def steps_of(results, times):
    step = pd.Timedelta(minutes=results.scenario.time.step_minutes)
    return np.asarray((times - results.system.time.iloc[0]) // step)


def rule_file(path, body):
    """A rule called Mine, with this class body. Its first line is the file's sixth."""
    header = "import numpy as np, pandas as pd\nfrom fleetbid.agents import *\nfrom fleetbid.market import *\n\n"
    write(path, f"{header}class Mine(Rule):\n{textwrap.indent(textwrap.dedent(body).strip(), '    ')}\n")
    return f"{path}:Mine"
