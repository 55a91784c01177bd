"""The units that settings and files may name, and their spellings."""

import re
from typing import Literal, NamedTuple

TemperatureUnit = Literal["C", "F", "K"]

#: MW in one unit of power, or MWh in one unit of energy.
POWER_UNITS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "GWh": 1e3}

_SCALES: dict[str, TemperatureUnit] = {
    **dict.fromkeys(("c", "celsius", "celcius", "centigrade", "℃"), "C"),
    **dict.fromkeys(("f", "fahrenheit", "℉"), "F"),
    **dict.fromkeys(("k", "kelvin", "kelvins"), "K"),
}

_HOURS = r"(?:h(?:(?:ou)?r)?s?|stunden?|std|heures?|horas?|or[ae]|uur)"
# Hundredths of a currency, and that currency where the word tells it.
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "eurocent", "eurocents", "snt", "centimes", "centavos"), ""),
    **{"¢": "$", "p": "£", "pence": "£", "öre": "kr", "øre": "kr", "ore": "kr", "rp": "CHF", "rappen": "CHF"},
    **{"gbx": "£", "usc": "$", "zac": "ZAR", "gr": "zł", "paise": "₹"},
}
_CURRENCY = re.compile(
    r"(?<!\bk)(?:(?:\b[A-Z]{1,2})?\$|[€£¥₹₩₺₪₱฿円元])|\b(?:R|Rs|Fr|Ft|Kč)(?=\.?\s*/)"
    r"|(?i:\b(?:usd|eur|gbp|aud|cad|nzd|chf|sek|nok"
    r"|dkk|isk|pln|czk|huf|ron|bgn|rsd|try|uah|jpy|cny|krw|twd|hkd|sgd|myr|thb|php|idr|vnd|inr|pkr|aed|sar|ils|egp|brl"
    r"|mxn|ars|clp|cop|pen|zar|kr|zł|zl|lei|yen|yuan|euros?|dollars?|pounds?)\b)"
)
# What may stand before "per kWh" without naming any money.
_NO_MONEY = re.compile(r"prices?|rates?|costs?|tariff|value|in|units?|preis|prix|precio|prezzo|lmp|lbmp|rrp|spp|spot")


class PriceUnit(NamedTuple):
    per_mwh: float
    """One of it, in whole units of the currency for a MWh."""
    currency: str
    """A label, or "" if none is named."""
    money: Literal["known", "unknown", "unnamed"] = "known"
    """Unless it is known, whole units are assumed, where hundredths may be meant."""


def temperature_unit(text: str) -> TemperatureUnit | None:
    """The scale that `text` names, as in "°F", "degC", "deg_K" or "wmoUnit:degC"."""
    word = re.sub(r"[\s_.°º˚]", "", text.rpartition(":")[2]).lower()
    return _SCALES.get(re.sub(r"^(degrees?|deg|grad)", "", word))


def power_unit(text: str) -> str | None:
    """The key of POWER_UNITS that `text` names, as in "mw" or "megawatt-hours"."""
    word = re.sub(r"[\s_·⋅•*×.‐‑–-]", "", text).lower()
    for long, short in ((f"{_HOURS}$", "h"), ("kilo", "k"), ("mega", "m"), ("giga", "g"), ("watts?", "w")):
        word = re.sub(long, short, word)
    return next((unit for unit in POWER_UNITS if unit.lower() == word), None)


def price_unit(text: str) -> PriceUnit | None:
    """The unit of price within `text`, as in "LMP ($/MWh)", "price_eur_per_kwh", "ct/kWh" or just "MWh"."""
    text = re.sub(r"_|(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=Per)", " ", text[:300].replace("GBp", "GBX"))
    energy = re.search(rf"(?i)(?<![a-z])(?:[kmg]|kilo|mega|giga)[ -]?w(?:atts?)?[ ·-]?{_HOURS}(?![a-z])", text)
    # "$/100 kWh" is a multiple of a unit.
    if energy is None or re.search(r"(/|per)\s*\d+\s*$", text[: energy.start()]):
        return None
    before = re.findall(r"[^\W\d]+|¢", text[: energy.start()].lower())
    # A letter is a coin only next to the energy, as in "p/kWh".
    near = [word for word in before if word != "per"][-2:]
    coin = next((word for word in near if word in _HUNDREDTHS and (len(word) > 1 or word == near[-1])), None)
    named = _CURRENCY.search(text[: energy.start()] + "/ " * ("/" in text) + text[energy.end() :])
    currency = named[0] if named else _HUNDREDTHS.get(coin or "", "")
    per_mwh = {"k": 1000, "m": 1, "g": 0.001}[energy[0][0].lower()] / (100 if coin else 1)
    if named or coin:
        return PriceUnit(per_mwh, currency.upper() if len(currency) == 3 else currency)
    word = re.search(r"(?i)([^\s(\[]+)\s*(?:/|\bper\b)\s*$", text[: energy.start()])
    if word and not _NO_MONEY.fullmatch(word[1].lower()):
        return PriceUnit(per_mwh, word[1], "unknown")
    return PriceUnit(per_mwh, "", "unnamed")


def names_hundredths(text: str) -> bool:
    """Whether `text` has a word like "cents"."""
    return any(len(word) > 2 and word in _HUNDREDTHS for word in re.findall(r"[^\W\d_]+", text.lower()))
