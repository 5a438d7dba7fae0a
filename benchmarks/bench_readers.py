"""The time and memory of reading a long log, and how those of any file grow with its rows. The files are invented."""

import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from timing import median_seconds, verdict

from fleetbid.agents.fleets.reading.log import read_log
from fleetbid.core.notes import Notes
from fleetbid.core.reading.request import Request
from fleetbid.market.readers.series import read_prices

ROWS = 20_000
LONG_LOG_ROWS = 1_000_000
READ_AND_MEASURE = """
import re, sys
from pathlib import Path
from fleetbid.agents.fleets.reading.log import Notes, Request, read_log
read_log(Path(sys.argv[1]), Request(), Notes(quiet=True))
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""
OSLO = ZoneInfo("Europe/Oslo")


def prices(rows: int, zones: int) -> pd.DataFrame:
    time = pd.date_range("2015-01-01", periods=rows // zones, freq="5min", tz=OSLO).tz_localize(None).repeat(zones)
    values = np.random.default_rng(1).normal(40, 20, rows).round(2)
    return pd.DataFrame({"Time": time, "Zone": np.resize([f"Z{zone}" for zone in range(zones)], rows), "Price": values})


def sessions(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 365 * 86400, rows), "s")
    end = start + pd.to_timedelta(rng.integers(600, 50_000, rows), "s")
    return pd.DataFrame(
        {"User": rng.integers(0, rows // 100, rows), "Start": start, "End": end, "kWh": rng.gamma(2, 5, rows).round(3)}
    )


def plain_log(rows: int) -> pd.DataFrame:
    log = sessions(rows).set_axis(["vehicle_id", "arrival", "departure", "energy_kwh"], axis="columns")
    return log.assign(vehicle_id="car-" + log.vehicle_id.astype(str), max_kw=np.resize([3.7, 7.4, 11, 22], rows))


def long_log() -> None:
    """Memory is the peak of a whole process that imports the reader and reads the log, as Linux reports it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        plain_log(LONG_LOG_ROWS).to_csv(path, index=False)
        work = {
            "fleetbid": partial(read_log, (path,), Request(), Notes(quiet=True)),
            "pandas": partial(pd.read_csv, path, parse_dates=["arrival", "departure"]),
        }
        seconds = median_seconds(work, clock=process_time)
        peak_gb = int(subprocess.check_output([sys.executable, "-c", READ_AND_MEASURE, path])) * 1024 / 1e9
    print(f"A plain log of {LONG_LOG_ROWS:,} rows: {seconds['fleetbid']:.1f} s, and pandas {seconds['pandas']:.1f} s")
    print(f"Ratio: {verdict(seconds['fleetbid'] / seconds['pandas'], 4)}; GB: {verdict(peak_gb, 1)}")


def peak_bytes(work: Callable[[], object]) -> int:
    """Of Python and NumPy; what the workbook and Parquet libraries hold is not seen."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    cases = {
        "prices of ten zones, CSV": (read_prices, partial(prices, zones=10), ".csv"),
        "prices of one zone, Parquet": (read_prices, partial(prices, zones=1), ".parquet"),
        "prices of ten zones, Excel": (read_prices, partial(prices, zones=10), ".xlsx"),
        "charging log, CSV": (read_log, sessions, ".csv"),
    }
    for name, (read, table, suffix) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            work = {}
            for size, rows in {"few": ROWS, "many": 10 * ROWS}.items():
                path = Path(folder, size + suffix)
                getattr(table(rows), f"to_{suffix[1:].replace('xlsx', 'excel')}")(path, index=False)
                request = Request(location="Z0", default_zone=OSLO) if read is read_prices else Request()
                work[size] = partial(read, (path,), request, Notes(quiet=True))  # a tuple of paths is never cached
            seconds = median_seconds(work, clock=process_time)
            peaks = {size: peak_bytes(do) for size, do in work.items()}
        ratios = seconds["many"] / seconds["few"], peaks["many"] / peaks["few"]
        met = "met" if max(ratios) <= 12 else "MISSED"
        print(f"{name}: {10 * ROWS:,} rows take {seconds['many']:.1f} s and {peaks['many'] / 1e6:.0f} MB;", end=" ")
        print(f"{ratios[0]:.1f} and {ratios[1]:.1f} times what {ROWS:,} take (target: 12, {met})")


if __name__ == "__main__":
    long_log()
    growth()
