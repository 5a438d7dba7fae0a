"""How long the study wind-coupling takes on two workers. Only one of its 21 days is timed, and scaled up."""

import logging
from time import perf_counter

from timing import verdict

from fleetbid.experiments.batch.cases import executing, run_cases
from fleetbid.experiments.batch.parallel.execution import Execution
from fleetbid.experiments.studies import sweep_cases
from fleetbid.experiments.studies.wind_coupling import sweeps

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    hours = 0.0
    for whole, first_day in zip(sweeps(), sweeps(days=1), strict=True):
        start = perf_counter()
        with executing(Execution(workers=2)):
            runs = run_cases(sweep_cases(first_day))["runs"]
        assert set(runs.status) == {"ok"}
        seconds, count = perf_counter() - start, len(sweep_cases(whole))
        hours += seconds * count / len(runs) / 3600
        print(f"{len(runs)} of {count:,} runs take {seconds:.0f} s")
    print(f"At that rate the whole study takes, in hours: {verdict(hours, 2)}")
