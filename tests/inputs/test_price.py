import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.inputs.price import read_price
from tclcore.window import Window
from tests.inputs.test_command import DATA


@pytest.fixture
def price_from(settings_for):
    def read(content, start="2026-07-15T16:00Z", steps=2, step=3600, ahead=0, **keys):
        return read_price(settings_for("price", content, **keys), Window(pd.Timestamp(start), step, steps, ahead))

    return read


def hourly(header, *cells):
    return f"time,{header}\n" + "".join(f"2026-07-15T{16 + n}:00Z,{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cells", "keys", "currency"),
    [
        ("price ($/MWh)", (125, -20), {}, "$"),
        ("Day-ahead [EUR/MWh]", (125, -20), {}, "EUR"),
        ("price_gbp_per_kwh", (0.125, -0.02), {}, "GBP"),
        ("SpotPriceDKK\n,DKK/MWh", (125, -20), {}, "DKK"),
        ("rate (p/kWh)", (12.5, -2), {}, "£"),
        ("Preis in ct/kWh", (12.5, -2), {}, ""),
        ("US cents per kilowatt-hour", (12.5, -2), {"unit": "USD cents/kWh"}, "USD"),
        ("price (THB/kWh)", (0.125, -0.02), {}, "THB"),
        ("price (per kWh)", ("$0.125", "-$0.02"), {}, "$"),
        ("price", ("12.5 ¢/kWh", "-2 ¢/kWh"), {}, "$"),
        ("price", ("125 €", "-20 €"), {"unit": "MWh"}, "€"),
        ("price", (0.125, -0.02), {"unit": "kWh"}, ""),
        ("price", (50, -22.5), {"unit": "A$/MWh", "scale": 2, "offset": 25}, "A$"),
        ("value,unit", ("0.125,NOK/kWh", "-0.02,NOK/kWh"), {}, "NOK"),
        ("Volume (MWh),Price (€/MWh)", ("9,125", "9,-20"), {}, "€"),
        ("TOTALDEMAND,RRP", ("9,125", "9,-20"), {}, "$"),
    ],
)
def test_units_and_currencies(price_from, header, cells, keys, currency):
    found = price_from(hourly(header, *cells), **keys)
    assert found.price == pytest.approx([125, -20])
    assert (found.currency, found.warnings) == (currency, ())


def test_spikes_and_floors_are_prices_and_the_look_ahead_reaches_as_far_as_the_file(price_from):
    found = price_from(hourly("$/MWh", 20, 9999, -999, 21), ahead=5)
    assert (found.price.tolist(), found.warnings) == ([20, 9999, -999, 21], ())


def test_a_tariff_by_the_time_of_day(price_from):
    found = price_from("from,cents/kWh\n07:00,10\n13:00,40\n19:00,10\n", "2026-07-16T10:00Z", steps=14)
    assert found.price.tolist() == [100] * 7 + [400] * 6 + [100]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (hourly("price", 1, 2), {}, r"price\.unit"),
        (hourly("price ($/kWh)", 1, 2), {"unit": "$/MWh"}, r"per kWh by the heading, but price\.unit"),
        (hourly("price", 1, 2), {"unit": "dollars"}, "not a unit of price"),
        (hourly("price,unit", "1,$/MWh", "2,$/kWh"), {}, "several units"),
        (hourly("buy ($/MWh),sell ($/MWh)", "1,2", "2,3"), {}, r"price\.column"),
        ("time,$/MWh\n2026-07-15T15:00Z,1\n2026-07-15T16:00Z,1\n", {}, "is missing"),
    ],
)
def test_refusals(price_from, content, keys, message):
    with pytest.raises(InputError, match=message):
        price_from(content, **keys)


CHICAGO, NEM = {"timezone": "America/Chicago"}, {"timezone": "Etc/GMT-10", "labels": "end"}


@pytest.mark.skipif(not DATA.is_dir(), reason="the markets' files are not at hand")
@pytest.mark.parametrize(
    ("name", "keys", "start", "step", "expected"),
    [
        ("ercot_dam_spp_HB_HOUSTON_2024", CHICAGO | {"labels": "end"}, "2024-08-07T00:00Z", 3600, [841.27]),
        ("ercot_dam_spp_HB_HOUSTON_2024", CHICAGO | {"labels": "end"}, "2024-11-03T06:00Z", 3600, [11.6, 14.11]),
        ("ercot_sced_lmp_5min_HB_HOUSTON_2024-08", CHICAGO, "2024-08-21T00:28Z", 60, [5006.59]),
        ("PRICE_AND_DEMAND_202410_TAS1", NEM, "2024-09-30T14:00Z", 300, [0.17]),
    ],
)
def test_files_of_real_markets(price_from, name, keys, start, step, expected):
    found = price_from(DATA / "grid" / f"{name}.csv", start, len(expected), step, **keys)
    assert found.price == pytest.approx(expected)
    assert (found.currency, found.warnings) == ("$", ())
