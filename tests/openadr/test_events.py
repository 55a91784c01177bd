"""What an operator's list of events means. The XML is openleadr's, changed by hand where a case needs it."""

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.inputs.price import Price
from tclcore.inputs.request import absolute_request
from tclcore.openadr.events import VenState, read_events, take_list
from tclcore.openadr.messages import read_message
from tclcore.openadr.request import delivered_share, event_request, with_event_prices
from tclcore.reader.reading import Reading
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.openadr import delta, event, messaging, per_kwh, signal, watts
from tests.support.sites import START, at

WINDOW = Window(START, 600, 6)
BASELINE = np.arange(10.0, 16.0)
N = np.nan
SITE = Settings(request={"source": "openadr", "url": "http://127.0.0.1:1/", "ven_name": "fleet"})


def hear(*events, state=None, minutes=-60, edit=("", "")):
    xml = messaging.create_message("oadrDistributeEvent", events=list(events), vtn_id="GRID", request_id="r")
    assert edit[0] in xml
    state, now = state or VenState(ven_id="007"), at(minutes).to_pydatetime()
    take_list(state, read_events(read_message(xml.replace(*edit).encode()), "007", now), now)
    return state


def request_of(state, **changes):
    settings = with_overrides(SITE, {key.replace("__", "."): value for key, value in changes.items()})
    return event_request(settings, state, WINDOW, Reading("grid", "request"))


def asked(state, **changes):
    """[MW] above the baseline."""
    return absolute_request(SITE, request_of(state, **changes), BASELINE) - BASELINE


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("scale", "value"), [("none", -2e6), ("k", -2000), ("M", -2), ("G", -0.002), ("m", -2e9)])
def test_a_delta_is_in_its_stated_unit_even_after_a_signal_that_has_none(scale, value):
    signals = signal("SIMPLE", "level", [1]), signal("LOAD_DISPATCH", "delta", [value, value / 2], watts(scale))
    state = hear(event("1.2.3", at(10), 40, *signals))
    assert_same(asked(state), [N, -2, -2, -1, -1, N])
    assert_same(asked(state, request__scale=-1), [N, 2, 2, 1, 1, N])
    assert request_of(state).warnings == ()


def test_setpoints_multipliers_and_deltas_mix_even_within_a_step():
    state = hear(
        event("total", at(0), 15, signal("LOAD_DISPATCH", "setpoint", [8000], watts("k"))),
        event("less", at(15), 15, delta(-1)),
        event("half", at(40), 10, signal("LOAD_DISPATCH", "multiplier", [0.5])),
    )
    assert_same(asked(state), [-2, (-3 - 1) / 2, -1, N, -7, N])


def test_simple_levels_go_through_the_table_and_zero_asks_nothing():
    state = hear(event("a", at(0), 30, signal("SIMPLE", "level", [2, 0, 1])))
    assert_same(asked(state, request__levels={"1": -1, "2": -3}), [-3, N, -1, N, N, N])
    assert np.isnan(asked(state, request__levels={"1": -1})).all()
    assert "SIMPLE level 2" in request_of(state, request__levels={"1": -1}).warnings[0]


def test_the_highest_priority_holds_and_zero_is_the_lowest():
    state = hear(
        event("none", at(0), 60, delta(-1)),
        event("second", at(10), 40, delta(-2), priority=2),
        event("first", at(20), 10, delta(-3), priority=1),
    )
    assert_same(asked(state), [-1, -2, -3, -2, -2, -1])
    assert request_of(state).warnings == ()


def test_of_equal_priorities_the_first_heard_holds_and_both_are_named():
    first, second = event("first", at(20), 20, delta(-1)), event("second", at(0), 30, delta(-2))
    state = hear(second, first, state=hear(first))
    assert_same(asked(state), [-2, -2, -1, -1, N, N])
    assert "'first' and 'second' overlap from 2026-07-15 16:20" in request_of(state).warnings[0]


@pytest.mark.parametrize("mark", ["true", "certification"])
def test_a_test_event_moves_nothing_unless_the_user_says_so(mark):
    state = hear(event("a", at(0), 10, delta(-1), test_event=True), edit=("testEvent>true", f"testEvent>{mark}"))
    assert np.isnan(asked(state)).all()
    assert "'a' is a test" in request_of(state).warnings[0]
    assert asked(state, request__test_events="follow")[0] == pytest.approx(-1)


def test_only_a_later_version_replaces_an_event_and_only_a_change_counts_as_one():
    state = hear(event("a", at(0), 20, delta(-1)))
    hear(event("a", at(0), 30, delta(-2), modification_number=2), state=state)
    revision = state.revision
    hear(event("a", at(0), 60, delta(-9), modification_number=1), state=state)
    hear(event("a", at(0), 30, delta(-2), modification_number=2, event_status="active"), state=state, minutes=1)
    hear(state=state, minutes=31)
    assert_same(asked(state), [-2, -2, -2, N, N, N])
    assert state.revision == revision == 2


@pytest.mark.parametrize("status", ["cancelled", "completed", None])
def test_an_event_that_is_withdrawn_or_left_out_keeps_only_its_past(status):
    state = hear(event("a", at(0), 60, delta(-1)))
    listed = [event("a", at(0), 60, delta(-1), modification_number=1, event_status=status)] if status else []
    hear(*listed, state=state, minutes=20)
    hear(*listed, state=state, minutes=40)
    assert_same(asked(state), [-1, -1, N, N, N, N])
    assert state.revision == 2


def test_an_event_that_is_first_heard_of_as_cancelled_never_asked_anything():
    assert np.isnan(asked(hear(event("a", at(0), 60, delta(-1), event_status="cancelled"), minutes=30))).all()


def test_an_event_of_no_duration_lasts_until_it_is_cancelled():
    assert_same(asked(hear(event("a", at(40), 7, delta(-1)), edit=("PT7M", "PT0S"))), [N, N, N, N, -1, -1])


@pytest.mark.parametrize(
    ("signals", "edit", "cause"),
    [
        ([signal("LOAD_DISPATCH", "delta", [-7])], ("", ""), "states no unit"),
        ([signal("LOAD_DISPATCH", "level", [7])], ("", ""), "type 'level'"),
        ([signal("LOAD_DISPATCH", "delta", [-7], watts("k") | {"name": "powerReactive"})], ("", ""), "powerReactive"),
        ([signal("LOAD_DISPATCH", "delta", [-7], watts("k") | {"unit": "kW"})], ("", ""), "'kW'"),
        ([signal("LOAD_DISPATCH", "delta", [-7], watts("kilo"))], ("", ""), "'kilo'"),
        ([signal("LOAD_DISPATCH", "setpoint", [-7], watts("M"))], ("", ""), "negative"),
        ([signal("LOAD_CONTROL", "x-loadControlCapacity", [0.5])], ("", ""), "LOAD_CONTROL"),
        ([signal("ELECTRICITY_PRICE", "priceMultiplier", [2])], ("", ""), "no [price]"),
        ([delta(-7), delta(-8)], ("", ""), "2 signals"),
        ([delta(-7)], (">-7<", ">NaN<"), "'NaN' is not a usable number"),
        ([delta(-7)], (">-7<", ">1e308<"), "'1e308' is not a usable number"),
        ([delta(-7)], ("PT25M", "P1M"), "'P1M' is not a duration"),
        ([delta(-7)], ("2026-07-15T16:30", "soon"), "is not a time"),
        ([delta(-7)], ("<duration>PT25M", "<duration>PT5M"), "active period"),
    ],
)
def test_an_event_that_would_have_to_be_guessed_is_named_and_spoils_no_other(signals, edit, cause):
    state = hear(event("odd", at(30), 25, *signals), event("plain", at(0), 10, delta(-1)), edit=edit)
    assert_same(asked(state), [-1, N, N, N, N, N])
    (warning,) = request_of(state).warnings
    assert "'odd' is left out" in warning
    assert cause in warning


def test_an_event_for_another_ven_is_left_out():
    state = hear(event("a", at(0), 10, delta(-1), targets=[{"ven_id": "7"}]))
    assert "addressed to the VEN '7'" in request_of(state).warnings[0]
    assert np.isnan(asked(state)).all()


def test_prices_replace_add_to_and_multiply_the_sites_own():
    state = hear(
        event(
            "peak", at(0), 10, signal("SIMPLE", "level", [3]), signal("ELECTRICITY_PRICE", "price", [0.5], per_kwh())
        ),
        event("adder", at(20), 10, signal("ENERGY_PRICE", "priceRelative", [2], per_kwh(scale="c"))),
        event("double", at(30), 10, signal("ELECTRICITY_PRICE", "priceMultiplier", [2])),
        event("abroad", at(50), 10, signal("ELECTRICITY_PRICE", "price", [9], per_kwh("EUR"))),
    )
    request = request_of(state, price__path="tariff.csv")
    price = with_event_prices(Price(np.full(6, 40.0), "$", "tariff.csv"), request, WINDOW)
    assert_same(price.price, [500, 40, 60, 80, 40, 40])
    assert np.isnan(request.power).all()
    assert ["'abroad'" in warning for warning in price.warnings] == [True]


def test_prices_alone_serve_and_say_where_they_run_out():
    def price_for(minutes):
        prices = signal("ELECTRICITY_PRICE", "price", [0.02, 0.09, 0.04], per_kwh("EUR"))
        return with_event_prices(None, request_of(hear(event("a", at(0), minutes, prices))), WINDOW)

    assert_same(price_for(60).price, [20, 20, 90, 90, 40, 40])
    assert (price_for(60).currency, price_for(60).warnings) == ("EUR", ())
    assert_same(price_for(30).price, [20, 90, 40, 40, 40, 40])
    assert "only part of the plan" in price_for(30).warnings[0]


def test_more_in_one_hour_does_not_make_up_for_less_in_another():
    window, baseline = Window(START, 3600, 2), np.full(2, 10.0)
    (meaning,) = request_of(hear(event("a", at(0), 120, delta(-2)))).meanings
    assert delivered_share(meaning, window, baseline, np.array([7.0, 9.0])) == pytest.approx(0.75)
    assert delivered_share(meaning, window, baseline, np.array([7.0, 8.0])) == 1
    assert delivered_share(meaning, window, baseline, np.array([13.0, 13.0])) == 0


def test_any_events_give_what_a_minute_by_minute_reckoning_does():
    random = np.random.default_rng(0)
    for _ in range(10):
        spans = [(int(random.integers(-20, 60)), int(random.integers(1, 40)), -float(n)) for n in range(1, 5)]
        ranks = random.permutation(4).tolist()
        events = [
            event(f"e{rank}", at(start), length, delta(power), priority=rank)
            for (start, length, power), rank in zip(spans, ranks, strict=True)
        ]
        minutes = pd.Series(N, range(-20, 100))
        for rank in (0, 3, 2, 1):
            start, length, power = spans[ranks.index(rank)]
            minutes.loc[start : start + length - 1] = power
        assert_same(asked(hear(*events)), minutes.loc[0:59].groupby(np.arange(60) // 10).mean())


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"request.ven_name": None}, "url and ven_name"),
        ({"request.source": None}, 'source = "openadr"'),
        ({"request.kind": "absolute"}, "kind"),
        ({"request.unit": "kW"}, "unit"),
        ({"request.cert_file": "a.pem"}, "key_file"),
        ({"request.levels": {"4": -1}}, "levels"),
    ],
)
def test_settings_that_could_not_work_or_would_be_passed_over_are_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        with_overrides(SITE, changes)


def test_a_file_can_stand_in_for_the_server_and_stored_settings_load_again():
    request = with_overrides(SITE, ["request.path=events.csv"]).request
    assert (request.source, request.url, request.kind, request.gaps) == ("file", None, "deviation", "free")
    assert Settings.model_validate_json(SITE.model_dump_json()) == SITE
