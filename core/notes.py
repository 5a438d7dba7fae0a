"""Warnings that travel with a run, to the terminal as they arise and into its summary and report."""

import logging

_log = logging.getLogger("fleetbid")


class Notes:
    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            _log.warning("%s", message)
