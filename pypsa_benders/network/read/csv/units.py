"""Whether the units that a file states are PyPSA's. Skipping any others would leave the values wrongly scaled."""

from __future__ import annotations

import re
from collections import Counter

_SPELLINGS = {
    "currency": r"[€$£¥]|(eur|euros?|usd|dollars?|gbp|chf|dkk|nok|sek|aud|cad|cny|jpy|inr|pln)(\d{4})?",
    "mw": r"mw(e|el|th|p)?|mva|megawatts?",
    "mwh": r"mwh(e|el|th)?",
    "h": r"hrs?|hours?|std|stunden",
    "year": r"a|y|yrs?|years|jahre?",
    "t": r"tonnes?|tons?|tco2(e|eq)?",
    "percent": r"%",
    "degrees": r"°|deg|degree",
    "ohm": r"ω|ohms",
    "siemens": r"s",
    "": r"per|unit|units|pu|p|u|of|nom|in|el|th|co2|eq|none|fraction|ratio|factor|share|1|20[1-9]\d",
}
# What a quantity may be in if PyPSA states no unit, as for the constant of a global constraint.
_UNSCALED = frozenset(("currency", "mw", "mwh", "t", "km", "h", "year"))
_SCALED = r"[kGT]Wh?|[kMG]t|kg|%|per ?cent|[kM](?:€|\$|EUR|USD)|thousands?|[mb]illions?|Mio|Tsd"
# "in GW", "(GW)" and "EUR/kW" state a unit, while "the 30 GW target" does not.
_STATED_SCALE = re.compile(rf"(?:^|[(\[/:,;]|\b(?:in|per|are)\b)\s*({_SCALED})(?![^\W_])", re.IGNORECASE)


def agrees(stated: str, expected: str) -> bool:
    """Whether ``stated`` names nothing but parts of the unit that PyPSA expects. A dash names nothing."""
    allowed = set(_parts(expected)) if expected else set(_UNSCALED)
    if "currency" in allowed:
        allowed.add("year")
    parts = _parts(stated)
    is_ratio = "/" in stated and list(parts.values()) == [2] and allowed in (set(), _UNSCALED)
    return is_ratio or set(parts) <= allowed


def stated_scale(note: str, expected: set[str]) -> str | None:
    """Return a multiple, such as GW, that a note gives as the unit although no column is expected in it."""
    scales = (found[1] for found in _STATED_SCALE.finditer(note))
    return next((scale for scale in scales if not any(agrees(scale, unit) for unit in expected)), None)


def _parts(unit: str) -> Counter[str]:
    words = re.findall(r"[^\W_]+|[%€$£¥°]", unit.casefold().replace("²", "2").replace("₂", "2"))
    meanings = (next((name for name, form in _SPELLINGS.items() if re.fullmatch(form, word)), word) for word in words)
    return Counter(filter(None, meanings))
