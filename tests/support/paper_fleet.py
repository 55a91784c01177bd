"""The paper's 20,000 air conditioners: requests for them, a replay of a plan on them, and the paper's own program.

Nothing here uses the product's code. A step is a minute.
"""

from itertools import product
from typing import NamedTuple

import cvxpy
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.signal import lfilter

START = pd.Timestamp("2026-07-15T16:00Z")
# The paper's Table 1, in °C, kW and hours.
COUNT, RESISTANCE, CAPACITANCE, POWER, COP, LOW, HIGH = 20_000, 2.0, 1.0, 5.5, 2.5, 20.0, 22.0
LOCKOUT_MINUTES = 5
RATED = COUNT * POWER / 1000


class Scenario(NamedTuple):
    outdoor: np.ndarray
    """[°C] by minute."""
    request: np.ndarray
    """[MW] by minute."""
    temperature: np.ndarray
    on: np.ndarray
    """Of each device at the start, when none is locked out."""


def scenario(name, minutes=360):
    """`hard` and `slow` ask for more than the fleet has, and `mild` for a seventh of `hard`.

    `stormy` is like a real afternoon: rain cools the air by 6 °C, and the request is a wind forecast's error.
    """
    rng, minute = np.random.default_rng(2108), np.arange(minutes)
    outdoor = 29.5 + 3 * np.sin(np.pi * (minute + 25) / 440)
    if name == "stormy":
        outdoor = outdoor + np.interp(minute, [170, 215, 360], [0, -6, -3.5])
    baseline = COUNT * (outdoor - (LOW + HIGH) / 2) / (RESISTANCE * COP) / 1000
    waves = sum(size * np.sin(2 * np.pi * minute / period + phase) for size, period, phase in _WAVES)
    wind = lfilter([2.2], [1, -0.96], rng.standard_normal(73))
    deviation = {
        "hard": waves,
        "slow": 75 * np.sin(2 * np.pi * minute / 205),
        "mild": waves / 7,
        "stormy": np.interp(minute, np.arange(0, 365, 5), wind),
    }[name]
    return Scenario(outdoor, baseline + deviation, rng.uniform(LOW, HIGH, COUNT), rng.random(COUNT) < 1 / 3)


# Amplitude [MW], period [min] and phase.
_WAVES = ((44, 115, 0.4), (26, 49, 2.0), (13, 21, 0.9))


def write_scenario(folder, given):
    """Returns the settings file. The product's default fleet is the paper's."""
    times = pd.date_range(START, periods=len(given.outdoor), freq="min", name="time")
    pd.Series(given.outdoor, times, name="temperature (C)").to_csv(folder / "weather.csv")
    pd.Series(given.request, times, name="power (MW)").to_csv(folder / "request.csv")
    devices = {"temperature": given.temperature, "mode": np.where(given.on, "on", "off"), "minutes_since_switch": 30}
    pd.DataFrame(devices).to_csv(folder / "state.csv", index=False)
    (folder / "tclplan.toml").write_text(
        'weather.path = "weather.csv"\nrequest.path = "request.csv"\nstate.path = "state.csv"\n'
        f"plan = {{horizon_minutes = {len(times)}, period_minutes = {len(times)}, lookahead_minutes = 0}}\n"
    )
    return folder / "tclplan.toml"


class Replayed(NamedTuple):
    power: np.ndarray
    """[MW] by minute."""
    switches: int
    excursion: float
    """The furthest that a device went outside the band [°C]."""


def replay(given, plan=None, spread=0.0, guard=True):
    """The devices under a plan's table, or on thermostats. With the `guard`, none starts a cycle that it cannot end."""
    rng = np.random.default_rng(5840)
    resistance, capacitance, power = rng.lognormal(0, spread, (3, COUNT)) * [[RESISTANCE], [CAPACITANCE], [POWER]]
    cooling, kept = COP * power * resistance, np.exp(-1 / (60 * resistance * capacitance))
    kept_in_lockout = kept**LOCKOUT_MINUTES
    room, on, free_at = given.temperature.copy(), given.on.copy(), np.zeros(COUNT)
    drawn, switches, excursion = [], 0, 0.0
    for minute, outdoor in enumerate(given.outdoor):
        switch = np.where(on, room <= LOW, room >= HIGH)
        if plan is not None:
            table = plan.switch_probability.to_numpy()[0, minute]
            chance = table[on.astype(int), np.digitize(room, plan.bin_edges.to_numpy()[0, 1:-1])]
            other_target = outdoor - cooling * ~on
            later = other_target + (room - other_target) * kept_in_lockout
            allowed = (room > LOW) & (room < HIGH) & ((later >= LOW) & (later <= HIGH) | (not guard))
            switch |= allowed & (rng.random(COUNT) < chance)
        switch &= minute >= free_at
        on ^= switch
        free_at[switch] = minute + LOCKOUT_MINUTES
        room += (outdoor - cooling * on - room) * (1 - kept)
        drawn.append(power[on].sum() / 1000)
        switches += switch.sum()
        excursion = max(excursion, np.abs(room - (LOW + HIGH) / 2).max() - (HIGH - LOW) / 2)
    return Replayed(np.array(drawn), switches, excursion)


# The paper's states: its lockout counter, the mode, and 12 bins of which 9 lie in the band.
_WIDTH = (HIGH - LOW) / 9
_STATES = {state: index for index, state in enumerate(product(range(LOCKOUT_MINUTES + 1), (0, 1), range(12)))}
_FREE = [(0, 0, at) for at in range(2, 11)] + [(0, 1, at) for at in range(1, 9)]


def _destinations(state, switch, outdoor):
    """Where the mass of a state is a minute later. It drifts upwind in its old mode, and a thermostat's does not."""
    counter, on, at = state
    at_limit = at == (0 if on else 11)
    face = LOW + _WIDTH * (at - 1)
    speed = (outdoor - on * COP * POWER * RESISTANCE - face) / (RESISTANCE * CAPACITANCE)
    moving = 0.0 if at_limit else abs(speed) / 60 / _WIDTH
    for to, share in [(at, 1 - moving), (at + (-1 if on else 1), moving)][: 2 - at_limit]:
        if switch or at_limit:
            yield _STATES[1, 1 - on, to + (1 if on else -1)], share
        else:
            yield _STATES[counter and (counter + 1) % (LOCKOUT_MINUTES + 1), on, to], share


def _moves(states, switch, outdoor):
    cells = [
        (share, to, column)
        for column, state in enumerate(states)
        for to, share in _destinations(state, switch, outdoor)
    ]
    shares, rows, columns = zip(*cells, strict=True)
    return sparse.csr_array((shares, (rows, columns)), (len(_STATES), len(states)))


def papers_optimum(given, monotone=True):
    """The least RMS distance [MW] from the request that the paper's convex program allows."""
    steps, first = len(given.outdoor), np.zeros(len(_STATES))
    bins = np.floor((given.temperature - LOW) / _WIDTH).astype(int) + 2 - given.on
    np.add.at(first, 12 * given.on + bins, 1 / len(bins))
    mass, switched = cvxpy.Variable((steps, len(_STATES))), cvxpy.Variable((steps - 1, len(_FREE)), nonneg=True)
    staying = sparse.block_diag([_moves(list(_STATES), False, each) for each in given.outdoor[:-1]])
    instead = sparse.block_diag([_moves(_FREE, True, each) - _moves(_FREE, False, each) for each in given.outdoor[:-1]])
    constraints = [
        mass[0] == first,
        mass[1:].flatten("C") == staying @ mass[:-1].flatten("C") + instead @ switched.flatten("C"),
        switched <= mass[:-1, [_STATES[state] for state in _FREE]],
    ]
    if monotone:
        constraints += [cvxpy.diff(switched[:, :9], axis=1) >= 0, cvxpy.diff(switched[:, 9:], axis=1) <= 0]
    running = mass @ np.array([on for _, on, _ in _STATES])
    program = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(running - given.request / RATED)), constraints)
    return RATED * np.sqrt(program.solve(solver="CLARABEL") / steps)
