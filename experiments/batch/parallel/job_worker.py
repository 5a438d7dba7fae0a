"""What the Dask worker of a queue's job loads as it starts."""

import signal


def dask_setup(_worker: object) -> None:
    """End at once when the job is cancelled or out of time, as a worker holds nothing worth saving.

    Dask's own handler starts the run again in the dying job, and hangs for good if the worker was already closing.
    """
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
