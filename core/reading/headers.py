"""Headers as words, whatever their case and punctuation."""

import re
import unicodedata
from functools import lru_cache

UNIT = r"(?i)(?<![a-z])[kmg]?w(?:h|hr)?(?![a-z])|[€$£]|\b(?:eur|usd|gbp|nok|sek|dkk)\b"
_SPELLINGS = (  # of kW, kWh and their like
    (r"(?:(k)ilo|(m)ega|(g)iga)[-_ ]?watts?", r"\1\2\3W"),
    (r"\b([kmg]) (wh?)\b", r"\1\2"),
    (r"(?<![a-z])watts?(?=hour|[^a-z]|$)", "W"),
    (r"(?<![a-z])([kmg]?w)(?:[-_·.* ]?(?:hours?|stunden?)|[-·.* ]hr?)(?![a-z])", r"\1h"),
    (r"(?<![a-z])([kmg]w)h\s*(?:/|per)\s*h(?:our|r)?(?![a-z])", r"\1"),
)


def key(header: str) -> str:
    """What two spellings of one header share."""
    text = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\W_]+", "", text.replace("€", "eur").replace("£", "gbp"))


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """In lower case, with single spaces between: `kWhDelivered` and `STARTTIME` are two words each."""
    text = unicodedata.normalize("NFKC", header)
    for spelling, symbol in _SPELLINGS:
        text = re.sub(spelling, symbol, text, flags=re.IGNORECASE)
    text = re.sub(r"(?i:([kmg]wh)(?:r(?![a-z]))?)|(kW|MW|GW)", lambda unit: f" {(unit[1] or unit[2]).lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text).casefold()
    text = re.sub(r"start|time|(?<!up)date|demand|price|energy|power|interval|^hour(?=end|beg)", r" \g<0> ", text)
    return " ".join(re.findall(r"[^\W_]+", text))


def says(header: str, pattern: str) -> bool:
    """Whether a header has one of these whole words or phrases, given as `a|b c`."""
    return re.search(rf"\b(?:{pattern})\b", words(header)) is not None
