"""How much more memory this process may take: by its own limits, its control group's, and the machine's size."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_RESERVED_BYTES = 250e6  # as measured on two cores
_OWN = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


class Allowance(NamedTuple):
    size: float
    """In bytes."""
    set_by: str
    reserved: float = 0.0
    """What threads and libraries will yet reserve, if this limit counts memory that is never touched."""

    @property
    def advised(self) -> float:
        """The bytes to plan for, as the allocator and strategies take some that no estimate counts."""
        return 0.6 * (self.size - self.reserved)

    def refusal(self, size: float) -> str:
        """Why a run that needs so many bytes cannot start."""
        needed_mb, left_mb = size / 1e6, self.size / 1e6
        return f"the run would need about {needed_mb:,.0f} MB of memory, and {self.set_by} leaves it {left_mb:,.0f} MB."


def allowance() -> Allowance:
    """The tightest limit, less what the process holds. What other processes hold is not counted, as that changes."""
    tightest = min(_allowances(), default=Allowance(math.inf, ""))
    return tightest._replace(size=max(tightest.size, 0.0))


def _allowances() -> Iterator[Allowance]:
    if sys.platform == "win32":
        return
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped, resident, _, _, _, data, *_ = [int(pages) * page for pages in _text(_OWN / "statm").split()] or [0] * 6
    yield Allowance(os.sysconf("SC_PHYS_PAGES") * page - resident, "the machine")
    for kind, held, flag in ((resource.RLIMIT_AS, mapped, "-v"), (resource.RLIMIT_DATA, data, "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Allowance(limit - held, f"ulimit {flag}", _RESERVED_BYTES)
    for file in _cgroup_limits():
        if (text := _text(file).strip()).isdecimal():
            yield Allowance(int(text) - resident, "the limit of its container or job")


def _cgroup_limits() -> Iterator[Path]:
    """The files that may hold one, in either version. A group is held to the limits of those above it too."""
    for line in _text(_OWN / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield _CGROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def _text(file: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""
