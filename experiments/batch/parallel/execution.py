"""Where and how a batch of runs is done."""

import datetime
import os
import re
import shlex
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator

from ....core.errors import InputError, unknown
from ....core.settings import Settings

QUEUE_SYSTEMS = ("slurm", "pbs", "sge", "lsf")


def one_line(text: str) -> str:
    """Quoting cannot protect a line break in a job script's header, nor a backslash from Slurm."""
    if not text.strip() or not text.isprintable() or "\\" in text:
        raise InputError(f"{text!r} cannot stand in a job script: it must be one line of text, with no backslash.")
    return text


Line = Annotated[str, AfterValidator(one_line)]


class ClusterSettings(Settings):
    queue: Line | None = None
    """The queue, which Slurm calls a partition. Default: the cluster's own."""
    account: Line | None = None
    """The account or project to charge."""
    jobs: int = Field(2, ge=1, le=10_000)
    """How many jobs to keep in the queue. One that ends early is replaced."""
    cores: int = Field(1, ge=1, le=4096)
    """Cores for each job. Each does one run at a time."""
    memory: str | None = Field(None, examples=["8GB"])
    """Memory for each job, as in "8GB". Default: 2 GB a core."""
    walltime: str = "01:00:00"
    """How long a job may last, as HOURS:MINUTES:SECONDS."""
    modules: tuple[Line, ...] = ()
    """Environment modules that each job loads first."""
    directives: tuple[Line, ...] = ()
    """More options for the job script's header, as in ["--qos=long"]."""
    interface: Line | None = None
    """The network interface that joins the nodes, such as "ib0"."""
    host: Line | None = None
    """Instead, the address at which jobs reach this machine."""

    @field_validator("memory")
    @classmethod
    def _a_size(cls, memory: str | None) -> str | None:
        if memory is not None and not re.fullmatch(r"(?i)(?![0.]+\D*$)\d+(\.\d+)? ?[MGT](i?B)?", memory):
            raise InputError(f'"{memory}" is no amount of memory. Write it like "8GB".')
        return memory

    @field_validator("walltime", mode="before")
    @classmethod
    def _a_duration(cls, walltime: Any) -> str:
        text = walltime.isoformat() if isinstance(walltime, datetime.time) else str(walltime)
        if not (parts := re.fullmatch(r"(?:(\d+)-)?(\d+)(:[0-5]\d:[0-5]\d)", text)):
            raise InputError(f'"{text}" is no wall time. Write it as HOURS:MINUTES:SECONDS, like "04:00:00".')
        return f"{24 * int(parts[1] or 0) + int(parts[2]):02}{parts[3]}"

    @field_validator("directives")
    @classmethod
    def _can_be_split(cls, directives: tuple[str, ...]) -> tuple[str, ...]:
        for directive in directives:
            shlex.split(directive)
        return directives


@dataclass(frozen=True)
class Execution:
    """At most one of `workers`, `scheduler` and `cluster` is given. With none, every core has a process."""

    workers: int | None = None
    """0 does the runs in this process."""
    scheduler: str | None = None
    cluster: str | None = None
    jobs: ClusterSettings = field(default_factory=ClusterSettings)
    shard: str | None = None
    time_limit_seconds: float | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError("give only one of --workers, --scheduler and --cluster.")
        if self.workers is not None and not 0 <= self.workers <= 4096:
            raise InputError(f"--workers: {self.workers} is not between 0 and 4096.")
        if self.cluster is not None and self.cluster not in QUEUE_SYSTEMS:
            raise unknown("kind of cluster", self.cluster, QUEUE_SYSTEMS)
        if self.time_limit_seconds is not None and not 0 < self.time_limit_seconds < 1e8:
            raise InputError(f"--time-limit: {self.time_limit_seconds:g} is no number of seconds to wait.")
        self.share(0)

    def share(self, count: int) -> range:
        """Which of so many runs fall to this shard. Shard 0 is shard N, so arrays may count from 0 or from 1."""
        if self.shard is None:
            return range(count)
        parts = re.fullmatch(r"(\d+)/([1-9]\d*)", self.shard.strip())
        if not parts or int(parts[1]) > int(parts[2]):
            raise InputError(f'--shard: "{self.shard}" is not I/N with I at most N, as in 3/10.')
        return range((int(parts[1]) - 1) % int(parts[2]), count, int(parts[2]))

    def local_processes(self) -> int:
        from dask.system import CPU_COUNT

        granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
        return self.workers or min(int(CPU_COUNT), int(granted) if granted.isdigit() else int(CPU_COUNT))
