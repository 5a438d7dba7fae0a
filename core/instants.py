"""Instants, which are seconds of UTC from 1970, in a time zone."""

from zoneinfo import ZoneInfo

import pandas as pd


def pandas_zone(zone: ZoneInfo, last_year: int) -> ZoneInfo | str:
    """The zone in the form to give pandas 2, which is far faster with its name but then knows no year past 2037."""
    return zone.key if last_year < 2037 else zone


def show(instant_s: float, zone: ZoneInfo) -> str:
    """An instant as local time, for a message."""
    return f"{pd.Timestamp(int(instant_s), unit='s', tz=zone):%Y-%m-%d %H:%M}"
