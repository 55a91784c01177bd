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
        units.append(_unit(table, column, price.unit))
        numbers = read_numbers(table, column, small=units[-1].per_mwh > 1)
        values = without_sentinels(table, column, numbers.values, np.isin(numbers.values, _SENTINELS))
        return Measure(values * units[-1].per_mwh, [quantities.not_numbers(table, column, numbers)])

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


def _unit(table: Table, column: Column, stated: str | None) -> PriceUnit:
    key, given = table.key("unit"), price_unit(stated) if stated else None
    places = {
        "the heading": [column.heading],
        "the cells": column.units,
        "a column of units": [text for other in table.named("(price)?(units?|uom)") for text in other.texts[:100]],
        "the lines above the header": [] if given else list(table.preamble),
    }
    found = {place: {unit for text in texts if (unit := _written_unit(text))} for place, texts in places.items()}
    origin, written = next(((place, units) for place, units in found.items() if units), (key, set()))
    if len({unit.per_mwh for unit in written}) > 1:
        raise quantities.several_units(table, column, origin, set(places[origin]))
    unit = max(written, key=lambda each: (each.money == "known", each), default=None)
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
    if symbol := next((text for text in column.units if len(text) == 1 and not unit.currency), None):
        unit = unit._replace(currency=symbol, money="known")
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
