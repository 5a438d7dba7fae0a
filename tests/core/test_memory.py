"""The memory that a process may take, and the refusal of runs that need more."""

import os
import re
import resource

import pytest
from cases import run, scenario

from fleetbid.core import InputError, memory
from fleetbid.experiments import build_model

PAGE = os.sysconf("SC_PAGE_SIZE")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A process that maps 3,000 pages, has 1,000 resident and 2,000 of data. Returns a function that writes a file."""

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(memory, "_OWN", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    write("statm", "3000 1000 5 5 0 2000 0\n")
    return write


@pytest.fixture
def allow_mb(system):
    system("cgroup", "0::/\n")
    return lambda mb: system("groups/memory.max", mb * 10**6 + 1000 * PAGE)


def test_with_no_limit_it_is_the_machines_memory_less_its_own(system):
    assert memory.allowance()[:2] == ((os.sysconf("SC_PHYS_PAGES") - 1000) * PAGE, "the machine")


@pytest.mark.parametrize(("kind", "pages", "flag"), [("RLIMIT_AS", 6000, "-v"), ("RLIMIT_DATA", 7000, "-d")])
def test_a_ulimit_is_held_against_what_it_counts(system, monkeypatch, kind, pages, flag):
    limits = {getattr(resource, kind): (9000 * PAGE, resource.RLIM_INFINITY)}
    monkeypatch.setattr(resource, "getrlimit", lambda own: limits.get(own, (resource.RLIM_INFINITY,) * 2))
    assert memory.allowance()[:2] == (pages * PAGE, f"ulimit {flag}")


@pytest.mark.parametrize(
    ("line", "file", "none"),
    [("0::", "groups/{}/memory.max", "max"), ("4:memory:", "groups/memory/{}/memory.limit_in_bytes", 2**63 - 4096)],
)
def test_the_tightest_control_group_above_the_process_counts(system, line, file, none):
    system("cgroup", f"7:cpu,cpuacct:/other\n{line}/slurm/job:1/step\n")
    for group, limit in {
        "slurm/job:1/step": none,
        "slurm/job:1": 5000 * PAGE,
        "slurm": 8000 * PAGE,
        "other": 1,
    }.items():
        system(file.format(group), f"{limit}\n")
    assert memory.allowance()[:2] == (4000 * PAGE, "the limit of its container or job")


def test_ten_million_vehicles_for_five_days_are_refused_under_6_gb(allow_mb):
    allow_mb(6000)
    feeder = {"network": "ieee33", "count": 16_333, "copies": 16_333}
    with pytest.raises(InputError, match=r"of memory, and .* leaves it 6,000 MB\. Lower feeder\.count to"):
        run(scenario({"strategy": "uncontrolled", "vehicles": 600}, days=5, feeder=feeder))


def test_each_advised_value_leads_to_a_result(allow_mb):
    def sized(detailed=60, count=60, days=3, vehicles=100):
        feeder = {"network": "ieee33", "count": count, "copies": 1500, "detailed": detailed}
        return scenario({"strategy": "uncontrolled", "vehicles": vehicles}, days=days, feeder=feeder)

    allow_mb(20)
    with pytest.raises(InputError) as refusal:
        run(sized())
    advised = {key: int(most) for key, most in re.findall(r"(\w+) to (\d+)", str(refusal.value))}
    assert list(advised) == ["detailed", "count", "days"]  # rows of buses outweigh the vehicles
    for key, most in advised.items():
        assert run(sized(**{key: most})).metrics["energy_mwh"] > 0


def test_a_warm_up_and_vehicle_agents_count(allow_mb):
    allow_mb(4)
    small = scenario({"strategy": "uncontrolled", "vehicles": 5000})
    assert build_model(small, vehicle_class=None).running
    with pytest.raises(InputError, match="vehicles to"):
        build_model(small)
    with pytest.raises(InputError, match="vehicles to"):
        run(small.changed({"time.warm_up_days": 3}))


def test_a_log_is_not_replayed_on_more_feeders_than_fit(allow_mb, tmp_path):
    rows = (f"{user},2017-07-18 18:00,2017-07-19 06:00,10" for user in range(100))
    (tmp_path / "log.csv").write_text("\n".join(["user,arrival,departure,energy_kwh", *rows]))
    allow_mb(6)
    logged = {"strategy": "uncontrolled", "sessions": str(tmp_path / "log.csv")}
    with pytest.raises(InputError, match=r"feeder\.count: .* of memory, .* 100 sessions on up to \d+ feeders"):
        run(scenario(logged, feeder={"count": 1000, "copies": 1000}))
