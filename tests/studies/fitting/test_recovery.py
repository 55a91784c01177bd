"""A fit finds the parameters of houses that it shares no code with."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tclcore
from tclcore.estimation.fit.cycles import switches_in_rows
from tclcore.estimation.fit.regression import regress
from tclcore.estimation.fit.thermostat import lockout_of
from tests.support.logged_homes import HEATED, ZONE, Truth, run_homes

HOURS = np.array([0.25, 1, 2, 4])


def fitted(truth, logged, rows, *changes, meter=False):
    """The COP is given, and without a meter the power, so that the thermal keys are in the truth's units."""
    rows.to_csv("logs.csv", index=False)
    logged.weather.to_csv("weather.csv")
    logged.meter.to_csv("meter.csv")
    scale = f"fleet.count={logged.count}" if meter else f"fleet.rated_power={truth.power}"
    overrides = [f"site.timezone={ZONE}", f"fleet.cop={truth.output / truth.power}", scale, *changes]
    return tclcore.fit("logs.csv", weather="weather.csv", meter="meter.csv" if meter else None, overrides=overrides)


def stored(table):
    conductances = {"coupling": 1 / table["mass_resistance"], "leak": 1 / table["resistance"]}
    return Truth(air=table["capacitance"], mass=table["mass_capacitance"], **conductances).stored(HOURS)


@pytest.mark.parametrize(("season", "truth"), [("cooled", Truth()), ("heated", HEATED)])
def test_known_houses_are_recovered(request, season, truth):
    logged = request.getfixturevalue(season)
    fit = fitted(truth, logged, logged.rows(), meter=True)
    (table,) = fit.fleet
    assert table["kind"] == ("heating" if truth.sign > 0 else "cooling")
    assert stored(table) == approx(truth.stored(HOURS), rel=0.04)
    assert table["capacitance"] == approx(truth.air, rel=0.03)
    assert 1 / table["mass_resistance"] == approx(truth.coupling, rel=0.05)
    assert table["mass_capacitance"] == approx(truth.mass, rel=0.12)
    assert 1 / table["resistance"] == approx(truth.leak, rel=0.05)
    assert table["solar_aperture"] == approx(truth.window, rel=0.12)
    assert table["rated_power"] == approx(truth.power, rel=0.03)
    assert table["output_slope"] == approx(truth.output_slope, abs=0.001)
    assert table["power_slope"] == approx(truth.power_slope, abs=0.003)
    assert table["lag_minutes"] == approx(truth.lag, abs=0.2)
    assert table["min_temperature"] == approx(truth.setpoint - truth.band / 2, abs=0.03)
    assert table["max_temperature"] == approx(truth.setpoint + truth.band / 2, abs=0.03)
    assert table["setpoint_step"] == approx(abs(truth.setback))
    assert table["setpoint_schedule"][12] == approx(truth.setback / 2)
    assert all(home.error < 0.5 * home.error_no_change for home in fit.homes)
    # So few houses scatter from one quarter of an hour to the next.
    unseen = fit.power.course[fit.power.unseen_from :].resample("3h").mean()
    assert ((unseen.simulated - unseen.measured) ** 2).mean() ** 0.5 < 1


def sampled_modes(logged):
    rows = logged.logs[logged.logs.time.dt.minute % 5 == 0]
    return rows.assign(mode=np.where(rows.runtime > 30, "cool", "idle")).drop(columns="runtime")


POORER = {
    "samples of the mode": sampled_modes,
    "no setpoint": lambda logged: logged.rows().drop(columns="setpoint"),
    "whole °F": lambda logged: logged.rows().assign(temperature=lambda rows: (rows.temperature * 1.8).round() / 1.8),
    "a tenth of the rows lost": lambda logged: logged.rows().sample(frac=0.9, random_state=0),
}


@pytest.mark.parametrize("form", POORER)
def test_poorer_logs_still_give_the_heat_stored(cooled, form):
    (table,) = fitted(Truth(), cooled, POORER[form](cooled)).fleet
    assert stored(table) == approx(Truth().stored(HOURS), rel=0.06)
    assert table["max_temperature"] - table["min_temperature"] == approx(Truth().band, abs=0.1)
    assert table["lockout_minutes"] == 5


def test_two_nodes_store_as_three_do():
    truth = Truth(air=1.0, furniture=1.2)
    logged = run_homes(truth, count=12)
    assert stored(fitted(truth, logged, logged.rows()).fleet[0]) == approx(truth.stored(HOURS), rel=0.1)


def test_steady_setpoints_leave_the_mass_to_the_prior(cooled):
    steady = cooled.rows().groupby("device").filter(lambda rows: rows.setpoint.nunique() == 1)
    fit = fitted(Truth(), cooled, steady)
    assert fit.fleet[0]["mass_capacitance"] * fit.fleet[0]["mass_resistance"] == approx(4, rel=0.01)
    assert any(line.startswith("The mass:") for line in fit.assumed)


def test_the_errors_come_from_a_fit_that_has_not_seen_the_last_days(cooled):
    rows = cooled.rows().query("device == 'home 0'")
    late = rows.time > rows.time.quantile(0.61)
    wider = rows.assign(temperature=rows.temperature.where(~late, 2 * rows.temperature - rows.setpoint))
    before, after = (fitted(Truth(), cooled, each) for each in (rows, wider))
    assert after.homes[0].error > 2 * before.homes[0].error
    series = rows.set_index("time").temperature
    no_change = (series.diff(12)[series.index[0] + pd.Timedelta(days=3.6, hours=1) :] ** 2).mean() ** 0.5
    assert before.homes[0].error_no_change == approx(no_change, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_run_times_give_back_the_switches(seed):
    lengths = np.random.default_rng(seed).integers(5, 30, 200)
    on = np.r_[np.zeros(5, bool), np.repeat(np.arange(200) % 2 == 0, lengths)]
    rows = on[: len(on) // 5 * 5].reshape(-1, 5)
    begins_on, share = switches_in_rows(rows.mean(axis=1))
    assert (begins_on[:, None] ^ (np.arange(5) >= np.rint(5 * share)[:, None]) == rows).all()


def test_instruments_undo_the_bias_of_feedback():
    noise, push = np.random.default_rng(0).standard_normal((2, 5000))
    cause, constant = push - noise, np.ones((5000, 1))
    wanted = 2 * cause + noise
    assert regress(wanted, np.column_stack([cause, constant])).coefficients[0] == approx(1.5, abs=0.05)
    assert regress(wanted, constant, cause[:, None], push[:, None]).coefficients[0] == approx(2, abs=0.05)


@pytest.mark.parametrize(("least", "typical", "lockout"), [(10, 11, 10), (2, 4, 2), (5, 20, None)])
def test_a_lockout_shows_where_stretches_pile_up(least, typical, lockout):
    minutes = np.maximum(np.random.default_rng(0).lognormal(np.log(typical), 0.4, 5000), least)
    assert lockout_of(np.bincount(np.minimum(np.rint(4 * minutes), 240).astype(int))) == lockout
