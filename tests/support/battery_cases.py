"""A small battery to work by hand, and a market for its services."""

from cases import log_file, run, scenario, series_file, strategy_file

PACK = {"capacity_kwh": 20, "min_soc": 0.1, "target_soc": 0.9, "discharge_efficiency": 0.8, "wear_cost_per_mwh": 40}


def driven(tmp_path, body, *stays, battery=PACK, own=None, **tables):
    strategy = strategy_file(tmp_path / "mine.py", body) if "def" in body else body
    fleet = {"name": "a", "strategy": strategy, "sessions": log_file(tmp_path / "log.csv", *stays), "battery": battery}
    return run(scenario(fleet | {"foresight": "perfect"} | (own or {}), **tables))


def paid(results):
    return results.ledger.groupby("item").amount.sum()


PRICES = {
    "regulation_up_price": 8,
    "regulation_down_price": 6,
    "spinning_reserve_price": 10,
    "reserve_calls_per_day": 0,
}


def signal(tmp_path, values, minutes=60):
    return {"signal": series_file(tmp_path / "signal.csv", "signal", values, minutes)}
