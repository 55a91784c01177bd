"""The general rules for series: columns that are passed over, intervals, stated units, and doubts."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tclcore.errors import InputError
from tclcore.inputs.meter import Metered, read_meter
from tclcore.inputs.price import read_price
from tclcore.window import Window

NAN = np.nan
START = pd.Timestamp("2026-07-15T16:00Z")


def at(hours):
    return "" if hours is None else (START + pd.Timedelta(hours=hours)).isoformat()


def series(header, *rows, minutes=60):
    return f"time,{header}\n" + "".join(f"{at(n * minutes / 60)},{row}\n" for n, row in enumerate(rows))


@pytest.fixture
def events(request_from):
    """Six hours from rows of a start, an end and further cells."""

    def read(header, *rows, **keys):
        lines = (",".join([at(start), at(end), *map(str, rest)]) for start, end, *rest in rows)
        return request_from("\n".join([f"start,end,{header}", *lines]), steps=6, gaps="free", kind="deviation", **keys)

    return read


@pytest.fixture
def price(settings_for):
    def read(content, start=START, steps=2, ahead=0, **keys):
        settings = settings_for("price", content, site__timezone="UTC", **keys)
        return read_price(settings, Window(pd.Timestamp(start), 3600, steps, ahead))

    return read


@pytest.fixture
def meter(settings_for):
    return lambda content, steps=6, **keys: read_meter(
        settings_for("meter", content, **keys), Window(START, 3600, steps)
    )


@pytest.mark.parametrize(
    ("heading", "off", "on"),
    [
        ("status", "cancelled", "active"),
        ("Event State", "CANCELED", "far"),
        ("remark", "Withdrawn by the operator", "hot"),
        ("status", "CANCELLED_BY_UTILITY", "ACTIVE"),
        ("notes", "Event has been called off", ""),
        ("canceled", 1.0, 0.0),
        ("isValid", "N", "Y"),
        ("is_cancelled", "true", "false"),
        ("deleted", 1, 0),
        ("cancelledAt", "2026-07-14T09:00Z", ""),
    ],
)
def test_an_event_that_is_called_off_is_not_asked(events, heading, off, on):
    request = events(f"MW,{heading}", (0, 1, -4, off), (2, 3, -6, on))
    assert_allclose(request.power, [NAN, NAN, -6, NAN, NAN, NAN])
    (warning,) = request.warnings
    assert heading in warning
    assert np.isnan(events(f"MW,{heading}", (0, 1, -4, off)).power).all()


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ([(-4, "active"), (-4, "cancelled")], NAN),
        ([(-4, "active"), ("", "cancelled")], NAN),
        ([(-4, "cancelled"), (-4, "active")], -4),
        ([(-5, "active"), (-4, "cancelled")], -5),
    ],
)
def test_a_cancellation_reaches_only_the_earlier_row_that_it_repeats(events, rows, first):
    assert_allclose(events("MW,status", *((0, 1, *row) for row in rows), (2, 3, -6, "active")).power[0], first)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("status", ("annulé", "actif")),
        ("status", ("tentative",) * 2),
        ("test", (1, 0)),
        ("Vermerk", ("storniert", "")),
        ("programme", ("ac", "pools")),
        ("opt_out", (1, 0)),
        ("cancellation reason", ("rain", "")),
        ("notes", ("replaces the one that was cancelled", "")),
        ("notes", ("replaces cancelled event", "")),
        ("event", ("test", "real")),
    ],
)
def test_a_column_that_may_limit_the_events_is_named_with_the_settings_that_settle_it(events, heading, cells):
    rows = (0, 1, -4, cells[0]), (2, 3, -6, cells[1])
    (warning,) = events(f"MW,{heading}", *rows).warnings
    assert all(word in warning for word in (repr(heading), "request.where", "request.ignore"))
    assert not events(f"MW,{heading}", *rows, ignore=heading).warnings
    assert not events(f"MW,{heading}", *rows, where={heading: list(map(str, cells))}).warnings


def test_names_and_notes_are_no_doubt(events):
    assert not events("MW,id,name,notes", (0, 1, -4, 17, "Noon", "hot"), (2, 3, -6, 18, "Evening", "")).warnings
    assert not events("MW,duration_h,pay ($/kWh)", (0, 1, -4, 1, 2), (2, 4, -6, 2, 3)).warnings


@pytest.mark.parametrize(
    ("working", "resting"),
    [
        ("Mon-Fri", "Sat-Sun"),
        ("weekdays", "Weekend"),
        ("Monday to Friday", "Sat & Sun"),
        ("Mon Tue Wed–Fri", "Sat/Sun"),
    ],
)
@pytest.mark.parametrize("ends", [False, True])
def test_a_tariff_follows_the_days_of_the_week(price, working, resting, ends):
    rows = [(working, "00:00", "16:00", 1), (working, "16:00", "24:00", 4), (resting, "00:00", "24:00", 2)]
    table = pd.DataFrame(rows, columns=["when", "from", "to", "$/MWh"])
    found = price((table if ends else table.drop(columns="to")).to_csv(index=False), "2026-07-17T00:00Z", steps=96)
    workday = [1] * 16 + [4] * 8
    assert (found.price.tolist(), found.warnings) == (workday + [2] * 48 + workday, ())


@pytest.mark.parametrize(
    ("heading", "one", "other"), [("season", "high", "low"), ("rate", "Summer", "Winter"), ("weekday", 1, 6)]
)
def test_a_profile_of_several_seasons_is_refused_until_one_is_chosen(price, heading, one, other):
    text = f"{heading},from,to,$/MWh\n{one},00:00,17:00,1\n{one},17:00,24:00,4\n{other},00:00,24:00,2\n"
    with pytest.raises(InputError, match=f"'{heading}' is not used(?s:.*)price.where"):
        price(text, column="$/MWh")
    assert price(text, column="$/MWh", where={heading: one}).price.tolist() == [1, 4]


@pytest.mark.parametrize(("heading", "ids"), [("entity_id", ("north", "south")), ("Meter", (701, 702))])
def test_sensors_that_never_share_a_time_are_still_two(meter, heading, ids):
    text = series(f"MW,{heading}", *(f"{2 + n % 2},{ids[n % 2]}" for n in range(12)), minutes=30)
    with pytest.raises(InputError, match=r"meter\.where"):
        meter(text)
    assert_allclose(meter(text, where={heading: ids[0]}).power, 2)


def test_a_meter_that_was_replaced_and_a_schedule_of_named_rates_are_one_series(meter, price):
    assert not meter(series("MW,meter", *(f"2,{'ab'[n > 5]}" for n in range(12)))).warnings
    assert not price(series("$/MWh,name", *["1,night", "4,day"] * 8, minutes=720)).warnings


@pytest.mark.parametrize(
    ("rows", "expected", "said"),
    [
        ([(0, 1, -4), (0, 3, -4)], [-4, -4, -4, NAN, NAN, NAN], "line 2 is given again"),
        ([(0, 3, -4), (0, 1, -4)], [-4, NAN, NAN, NAN, NAN, NAN], "line 2 is given again"),
        ([(0, 2, -4), (0, None, -4)], [-4, -4, NAN, NAN, NAN, NAN], "line 3 is given again"),
        ([(0, 5, -4), (1, 2, -9), (3, 4, -7)], [-4, -9, -4, -7, -4, NAN], "line 3 overlaps"),
        ([(0, 1, -9), (0, 3, -4)], [-9, -4, -4, NAN, NAN, NAN], "line 2 overlaps"),
        ([(2, 5, -9), (0, 3, -4)], [-4, -4, -9, -9, -9, NAN], "line 2 overlaps"),
        ([(0, 1, -9), (3, None, -4)], [-9, NAN, NAN, -4, -4, -4], "line 3 has no end yet"),
        ([(0, 1, "n/a"), (2, 3, -4)], [NAN, NAN, -4, NAN, NAN, NAN], "line 2 has no value"),
        ([(-70, None, -4)], [-4] * 6, "line 2 has no end yet"),
        ([(0, None, -9), (2, 3, -4)], [-9, -9, -4, NAN, NAN, NAN], "line 2 has no end yet"),
    ],
)
def test_intervals_that_repeat_nest_overlap_or_stay_open(events, rows, expected, said):
    request = events("MW", *rows)
    assert_allclose(request.power, expected)
    (warning,) = request.warnings
    assert said in warning


@pytest.mark.parametrize("seed", range(8))
def test_random_overlaps_agree_with_painting_the_hours(events, seed):
    random, painted = np.random.default_rng(seed), np.full(12, NAN)
    rows = [
        (int(start), int(start + random.integers(1, 6)), -1 - n) for n, start in enumerate(random.permutation(6)[:4])
    ]
    for start, end, value in sorted(rows):
        painted[start:end] = value
    assert_allclose(events("MW", *rows).power, painted[:6])


def test_a_nested_energy_keeps_the_power_of_the_longer_one(events):
    assert_allclose(events("MWh", (0, 4, -8), (1, 2, -5)).power[:4], [-2, -5, -2, -2])


@pytest.mark.parametrize("end", [None, "9999-12-31T23:59:59Z", "until further notice"])
@pytest.mark.parametrize("earlier", [[], [{"from": at(-4000), "to": at(-900), "$/MWh": 9}]])
def test_a_rate_stands_until_further_notice(price, end, earlier):
    found = price(json.dumps([*earlier, {"from": at(-900), "to": end, "$/MWh": 7}]))
    assert (found.price.tolist(), found.warnings) == ([7, 7], ())


@pytest.mark.parametrize("tomorrow", [0, 2, 6])
def test_lists_that_continue_one_another_are_one(price, tomorrow):
    records = [{"start": at(hour), "value": hour} for hour in range(-4, 2 + tomorrow)]
    lists = {"today": list(range(6)), "tomorrow": list(range(6)), "raw": records[:6], "raw_next": records[6:]}
    assert price(json.dumps({"attributes": lists}), ahead=9, unit="$/MWh").price.tolist() == list(range(2 + tomorrow))


@pytest.mark.parametrize("money", ["öre", "snt", "GBp", "ZAc", "c€", "Rp."])
def test_hundredths(price, money):
    assert price(series(f"price ({money}/kWh)", 12.5, 13)).price.tolist() == [125, 130]


@pytest.mark.parametrize("unit", ["mills/kWh", "agorot per kWh", "SEN/kWh", "$/100 kWh"])
def test_money_that_is_not_known_is_asked_about_and_the_answer_is_taken(price, unit):
    with pytest.raises(InputError, match=r"price\.unit"):
        price(series(f"price ({unit})", 12.5, 13))
    found = price(series(f"price ({unit})", 12.5, 13), unit="c/kWh")
    assert (found.price.tolist(), found.warnings) == ([125, 130], ())


@pytest.mark.parametrize("heading", ["demand response (MW)", "up regulation (MW)", "reg_up_MW"])
def test_a_markets_word_for_less_load_must_agree_with_the_sign(request_from, heading):
    with pytest.raises(InputError, match=r"says the opposite(.|\n)*request\.scale"):
        request_from(series(heading, 3, 4), kind="deviation")
    assert request_from(series(heading, -3, 4), kind="deviation").power.tolist() == [-3, 4]
    assert request_from(series("down regulation (MW)", 3, 4), kind="deviation").power.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("heading", "keys"), [("perKwh", {}), ("price (cents)", {"unit": "kWh"}), ("kUSD/MWh", {}), ("k€/MWh", {})]
)
def test_whole_units_that_are_only_assumed_are_doubted(price, heading, keys):
    assert "price.unit" in price(series(heading, 12.5, 13), **keys).warnings[0]


def test_what_is_stated_outranks_what_a_heading_seems_to_say(request_from, weather_from):
    request = request_from(series("feeder W", 30, 40), unit="MW")
    assert (request.power.tolist(), "request.unit" in request.warnings[0]) == ([30, 40], True)
    assert weather_from(series("temp roof F", 30, 31), unit="C").temperature.tolist() == [30, 31]
    request = request_from(series("MW", 30, 40).replace("time", "time to"), labels="start")
    assert (request.power.tolist(), "request.labels" in request.warnings[0]) == ([30, 40], True)


@pytest.mark.parametrize(
    ("heading", "power"), [("Load shed", 8), ("curtailment_", 8), ("decreased", 8), ("turndown", 8), ("Increase", -8)]
)
def test_a_sign_against_its_heading_is_refused_until_the_scale_is_stated(events, heading, power):
    with pytest.raises(InputError, match=r"line 2(?s:.*)request\.scale = -1"):
        events(f"{heading} (MW)", (0, 1, power))
    for value, scale in ((power, -1), (power, 1), (-power, None)):
        request = events(f"{heading} (MW)", (0, 1, value), scale=scale)
        assert (request.power[0], request.warnings) == (value * (scale or 1), ())


def test_a_sign_against_the_word_beside_it_is_doubted(events):
    assert "'shed' says the opposite" in events("MW,what", (0, 1, 5, "boost"), (2, 3, 8, "shed")).warnings[-1]


USE = np.resize([3.0, 4, 6, 5], 72)
TOTALS = {
    "rising": USE.cumsum() - USE,
    "daily": (USE.reshape(3, 24).cumsum(axis=1) - USE.reshape(3, 24)).ravel(),
    "with a dip": np.where(np.arange(72) == 30, 0, 900 + USE.cumsum() - USE),
}


@pytest.mark.parametrize("kind", TOTALS)
def test_a_running_total_is_doubted_and_can_be_stated(meter, kind):
    text = series("MWh", *TOTALS[kind])
    assert "meter.cumulative" in meter(text).reading.doubts[0]
    assert not meter(text, cumulative=False).warnings
    power = meter(text, steps=72, cumulative=True).power
    assert np.isnan(power).sum() <= 3
    assert_allclose(power[~np.isnan(power)], USE[~np.isnan(power)])


@pytest.mark.parametrize("minutes", [5, 60])
def test_a_smooth_daily_load_is_no_total(meter, minutes):
    hours = np.arange(0, 48, minutes / 60) % 24
    assert not meter(series("MWh", *np.interp(hours, [0, 18, 24], [1, 9, 1]).round(3), minutes=minutes)).warnings


def test_a_meter_of_the_opposite_sign(meter):
    assert "meter.scale" in meter(series("MW", -3, -4, -5)).reading.doubts[0]
    assert not meter(series("MW", -3, -4, -5), scale=-1).warnings


def test_unpublished_zeros_end_the_look_ahead_but_a_free_noon_does_not(price):
    found = price(series("$/MWh", 30, 31, 32, 33, *[0] * 24), ahead=12, offset=5)
    assert (found.price.tolist(), "zero" in found.warnings[0]) == ([35, 36, 37, 38], True)
    found = price(series("$/MWh", 30, *[0] * 11, 31, 32), ahead=12)
    assert (len(found.price), found.warnings) == (14, ())


@pytest.mark.parametrize("rows_apart", [1, 15])
def test_a_meters_interval_is_found_from_its_rows_or_from_values_that_are_held(settings_for, rows_apart):
    text = series("MW", *np.repeat(USE[:8], 15 // rows_apart), minutes=rows_apart)
    metered = read_meter(settings_for("meter", text), Window(START + pd.Timedelta(minutes=5), 60, 100))
    assert (metered.interval_seconds, metered.interval_steps(60)) == (900, (15, 10))
    assert Metered.of(np.repeat([1.0, 2, 3], 30), 60, "stuck").interval_steps(60) == (1, 0)


def test_a_cancellation_with_no_time_is_named(events):
    assert "line 3 has no time" in events("MW,status", (0, 1, -4, "active"), (None, None, "", "cancelled")).warnings[0]


@pytest.mark.parametrize("row", ["0,invalid", ",ok"])
def test_a_void_or_blank_reading_is_a_gap_that_is_told_and_lengthens_no_other(meter, row):
    metered = meter(series("MW,status", "3,ok", row, "5,ok"))
    assert_allclose(metered.power, [3, NAN, 5, NAN, NAN, NAN])
    assert {"void", "missing"} & metered.reading.facts.keys()


def test_sensors_that_take_turns_hours_apart_are_still_two(meter):
    with pytest.raises(InputError, match=r"meter\.where"):
        meter(series("MW,sensor", *["3,a", "30,b"] * 4, minutes=120))


def test_a_last_row_from_midnight_with_an_end_is_not_dropped_from_a_profile(price):
    found = price("from,to,$/MWh,Wochentag\n00:00,16:00,1,1\n16:00,24:00,4,1\n00:00,24:00,2,6\n", column="$/MWh")
    assert ["'Wochentag'" in found.warnings[0], "overlaps" in found.warnings[1]] == [True, True]


def test_days_in_a_json_list_are_used_and_days_with_no_row_are_named(price):
    rows = [{"days": ["Mon", "Tue"], "from": "00:00", "to": "24:00", "$/MWh": 4}]
    rows.append({**rows[0], "days": ["Wed", "Sun"], "$/MWh": 2})
    assert price(json.dumps(rows), "2026-07-14T23:00Z").price.tolist() == [4, 2]
    assert "'sat', 'sun'" in price("days,from,$/MWh\nMon-Fri,00:00,1\nMon-Fri,16:00,4\n").warnings[0]


@pytest.mark.parametrize(
    ("heading", "cell", "unit"),
    [
        ("price (c/kWh)", "$0.125", "$/kWh"),
        ("price ($/kWh)", "12.5c", "c/kWh"),
        ("price ($/MWh)", "0.125 $/kWh", "$/kWh"),
        ("price (EUR/MWh),unit", "12.5,c/kWh", "c/kWh"),
    ],
)
def test_cells_that_contradict_their_heading_are_refused_until_the_unit_is_stated(price, heading, cell, unit):
    with pytest.raises(InputError, match=r"several units(?s:.*)price\.unit"):
        price(series(heading, cell, cell))
    assert price(series(heading, cell, cell), unit=unit).price.tolist() == [125, 125]


@pytest.mark.parametrize("unit", ["$/kWh", "EUR senti/kWh", "0.01 EUR/kWh"])
def test_prices_a_hundred_times_the_usual_are_doubted(price, unit):
    assert "price.unit" in price(series(f"price ({unit})", 12.5, 13)).warnings[0]
    assert not price(series(f"price ({unit})", 0.125, 9)).warnings


def test_a_few_readings_named_as_a_total_and_a_few_prices_that_are_all_zero_are_doubted(meter, price):
    assert meter(series("reading (MWh)", 1003, 1007, 1013)).reading.doubts
    assert price(series("$/MWh", 0, 0, 0)).reading.doubts
