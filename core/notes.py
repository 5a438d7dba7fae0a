"""Warnings that travel with a run, to the terminal as they arise and into its summary and report."""

import logging

_log = logging.getLogger("fleetbid")


class Notes:
    def __init__(self, *, quiet: bool = False) -> None:
        self.warnings: list[str] = []
        self.understood: dict[str, str] = {}
        """How a file was read, for `fleetbid convert` to show."""
        self.worst_duality_gap: float | None = None
        """Of any optimiser so far, as a share of its objective's scale."""
        self._is_quiet = quiet

    def understand(self, label: str, text: str) -> None:
        self.understood[label] = text

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if not self._is_quiet:
                _log.warning("%s", message)
