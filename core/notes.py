"""Warnings that travel with a run, to the terminal as they arise and into its summary and report."""

import logging

_log = logging.getLogger("fleetbid")


class Notes:
    def __init__(self, *, quiet: bool = False) -> None:
        self.warnings: list[str] = []
        self._is_quiet = quiet

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if not self._is_quiet:
                _log.warning("%s", message)
