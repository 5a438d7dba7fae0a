"""How cells write numbers, dates and clock times."""

import re

MONTHS = {
    name: number
    for number, names in enumerate(
        ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"),
        start=1,
    )
    for name in names.split()
}
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?:(?P<a>\d{{4}}|\d\d?)(?P<mark>[-/.])\s?(?P<b>\d\d?)(?P=mark)\s?(?P<c>\d{{4}}|\d\d?)(?!\d)"
    rf"|(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-\s]?)?(?P<month>{_MONTH})[-\s]?"
    r"(?:(?P<day_after>\d\d?)(?:st|nd|rd|th)?,?\s+)?(?P<year>\d{4}|\d\d(?![:\d])))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m|z?$))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?(?:\s*uhr)?"
)
_OFFSET = r"(?:utc|gmt)?\s?(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?"
_ZONE = rf"\s*\(?(?:{_OFFSET}|(?P<letters>[a-z]{{1,4}}))?\)?"

DATE = re.compile(_DATE, re.IGNORECASE)
CLOCK = re.compile(_CLOCK + _ZONE, re.IGNORECASE)
STAMP = re.compile(rf"^{_DATE}(?:(?:T|:|,?\s+(?:at\s+)?){_CLOCK}{_ZONE})?$", re.IGNORECASE)
COMPACT_STAMP = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T_ ]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d))?(Z?))?$")
RANGE_END = re.compile(r"(?:\s+(?:[-–—]|to)\s+|(?<=:\d\d)[–—]|(?<=[\dZ])/(?=\d{4}-))(?P<end>\w.*)$")
HOUR_RANGE = re.compile(r"(\d\d?)(?::(\d\d))?\W{0,2}[-–—]\W{0,2}(\d\d?)(?::(\d\d))?")
UNIT_IN_CELL = r"(?i:(?:[a-z$€£¢]{1,5}/)?[kmg]?wh?)"
LOOKS_NUMERIC = re.compile(
    rf"\(?[-+−]?[$€£]?\s?[-−]?[.,]?\d[\d.,\s'’]*(?:[eE][+-]?\d+)?\s?(?:[$€£]|{UNIT_IN_CELL})?\)?"
)
BLANKS = ("", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none", "<na>", "-", "--", "–")
