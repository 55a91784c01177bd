"""What energy costs at each step."""

import re
from dataclasses import dataclass, field

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series import quantities
from tclcore.inputs.series.quantities import Measure, Quantity, likeliest, numeric_columns, without_sentinels
from tclcore.inputs.series.source import read_samples, start_reading
from tclcore.inputs.series.steps import on_steps
from tclcore.reader.reading import Reading
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.root import Settings
from tclcore.settings.units import PriceUnit, names_hundredths, price_unit
from tclcore.window import Window

_PRICE_WORDS = {"price", "prices", "tariff", "rate", "cost", "preis", "prix", "precio", "prezzo"}
# The wholesale markets that use these names all quote dollars per MWh.
_MARKET_NAME = re.compile(r"(total)?(lmp|lbmp|rrp|spp|settlementpointprice)(da|rt)?")
# No market's floor is this low, though -999 and 9999 are both real prices.
_SENTINELS = (-9999, -99999, -999999)
# In these currencies no usual price is above this much a MWh.
_DEAR_MONEY, _HIGHEST_USUAL = re.compile(r"(?i)[$€£]|usd|eur|gbp|chf|aud|cad|nzd|dollar|pound"), 5000


@dataclass(frozen=True)
class Price:
    price: FloatArray
    """Per MWh, the mean over each published step, then over the look-ahead as far as the data reach."""
    currency: str
    """Only a label; "" if neither the file nor the settings name one."""
    source: str
    warnings: tuple[str, ...] = ()
    reading: Reading = field(default_factory=lambda: Reading("", "price"))


def read_price(settings: Settings, window: Window, *, token: str | None = None, allow_gaps: bool = False) -> Price:
    """The price for `window`. `token` and `allow_gaps` are as for a request."""
    price, reading = settings.price, start_reading(settings.price, "price")
    units: list[PriceUnit] = []

    def measure(table: Table, column: Column) -> Measure:
        units.append(unit := _unit(table, column, price.unit))
        numbers = read_numbers(table, column, small=unit.per_mwh > 1)
        values = without_sentinels(table, column, numbers.values, np.isin(numbers.values, _SENTINELS)) * unit.per_mwh
        dear = (values > _HIGHEST_USUAL).sum() > 0.9 * np.isfinite(values).sum()
        if dear and _DEAR_MONEY.search(unit.currency) and not price.unit:
            reading.warn(f"{column.name!r} is far above usual prices if it is in {_spelt(unit)}; set price.unit.")
        return Measure(values, [quantities.not_numbers(table, column, numbers)])

    samples = read_samples(price, Quantity(_price_column, measure, tariff=True), settings.site, window, reading, token)
    limit = price.max_gap_minutes
    values = on_steps(samples, window, reading, max_gap_minutes=limit, average=True, allow_gaps=allow_gaps)
    return Price(values, units[0].currency, reading.origin, tuple(reading.warnings), reading)


def _price_column(table: Table, others: list[Column]) -> Column:
    def named(column: Column) -> bool:
        priced = any(map(_written_unit, (column.name, *column.notes, *column.units)))
        return priced or column.says(_PRICE_WORDS) or bool(_MARKET_NAME.fullmatch(column.bare))

    numeric = numeric_columns(table, others, money=True)
    return likeliest(table, numeric, "price", lambda column: len(numeric) == 1 or named(column))


def _written_unit(text: str) -> PriceUnit | None:
    """A bare "MWh" is the unit of a volume, unless it stands beside a word for a price."""
    unit = price_unit(text)
    priced = re.search(r"(?i)/\s*[kmg]|per", text) or _PRICE_WORDS.intersection(words(text))
    return unit if unit and (unit.currency or priced or unit.per_mwh == 10) else None


def _in_file(table: Table, column: Column, given: PriceUnit | None) -> tuple[PriceUnit | None, str]:
    """The unit that the file gives, and where. Of several, the one that the settings have `given` is taken."""
    places = {
        "the heading": [column.heading],
        "a column of units": [text for other in table.named("(price)?(units?|uom)") for text in other.texts[:100]],
        "the cells": column.units,
    }
    found = {unit: place for place, texts in places.items() for unit in map(_written_unit, texts) if unit}
    if not (found or given):
        found = {unit: "the lines above the header" for unit in map(_written_unit, table.preamble) if unit}
    # In "$0.12" and "12c" a cell names only the money, for the energy that is named elsewhere.
    if other := next(iter(found), given):
        energy = "kWh" if other.per_mwh >= 10 else "MWh"
        found |= {
            unit: "the cells" for sign in column.units if len(sign) == 1 and (unit := price_unit(f"{sign}/{energy}"))
        }
    units = [unit for unit in found if unit.money == "known"] or list(found)
    if len({unit.per_mwh for unit in units}) > 1:
        where = " and ".join(dict.fromkeys(found[unit] for unit in units))
        # A setting can choose between two places, but not between two rows.
        chosen = [unit for unit in units if given and unit.per_mwh == given.per_mwh]
        if not chosen or len({found[unit] for unit in units}) < len(units):
            raise quantities.several_units(table, column, where, set(map(_spelt, units)))
        units = chosen
    return next(((unit, found[unit]) for unit in sorted(units, key=lambda unit: not unit.currency)), (None, ""))


def _unit(table: Table, column: Column, stated: str | None) -> PriceUnit:
    key, given = table.key("unit"), price_unit(stated) if stated else None
    unit, origin = _in_file(table, column, given)
    if unit and given and unit.per_mwh != given.per_mwh:
        if unit.money == "known":
            cause = f"{column.name!r} is in {_spelt(unit)} by {origin}, but {key} is {stated!r}"
            raise table.refusal(cause, f"Correct the file or {key}")
        if given.per_mwh != unit.per_mwh / 100:
            table.reading.warn(f"{column.name!r} seems to be {_spelt(unit)}, but {key} = {stated!r} is used.")
    if given and not (unit and unit.money == "known" and not given.currency):
        unit, origin = given, key
    if unit is None and _MARKET_NAME.fullmatch(column.bare):
        unit, origin = PriceUnit(1.0, "$"), "the market's name for the column"
    if unit is None:
        raise quantities.no_unit(table, column, '"$/MWh", "EUR/kWh", "cents/kWh" or the like')
    remedy = f'Set {key} with a currency or its hundredths, like "EUR/kWh" or "cents/kWh"'
    if unit.money == "unknown" and unit.per_mwh == 1000 and not given:
        raise table.refusal(f"the unit {unit.currency!r} of {column.name!r} is not known as money", remedy)
    unnamed = unit.money == "unnamed" and unit.per_mwh == 1000 and not given
    if unnamed or unit.money == "unknown" or (names_hundredths(column.name) and unit.per_mwh in (1, 1000)):
        doubt = f"{column.name!r} is read in whole units, as {_spelt(unit)}, but may be in hundredths"
        table.reading.warn(f"{doubt}. {remedy}.")
    table.reading.note("unit", f"{_spelt(unit)}, from {origin}")
    return unit


def _spelt(unit: PriceUnit) -> str:
    per = {1: "per MWh", 1000: "per kWh", 10: "cents per kWh", 0.01: "cents per MWh"}.get(unit.per_mwh, "per GWh")
    return f"{unit.currency} {per}".strip()
