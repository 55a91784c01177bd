"""Check a plan on simulated devices, beside the same devices on thermostats."""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.houses import places
from tclcore.fleet.physics import Surroundings, equilibria, heat_sign, time_constant
from tclcore.fleet.policy import Policy, thermostat_policy, thermostats_after
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import ValidationSettings
from tclcore.simulation.devices import simulate
from tclcore.simulation.evaluation import Evaluation, evaluate
from tclcore.simulation.result import Simulation

# A chance result passes unless it is this many standard deviations out.
_DEVIATIONS = 3
# Devices enough to include the extremes of a spread.
_MANY = 1000
# A plan warns once this share of a group's homes are so far short of their band and allowance [°C].
_NOTICEABLE_SHARE, _FAR = 0.01, 3.0


@dataclass(frozen=True)
class Scores:
    """Errors are RMS, in percent of the fleet's rated power. Excursions are in °C."""

    tracking_error: float
    tracking_limit: float
    request_error: float
    """Over the steps in which something is asked; NaN if there are none."""
    thermostat_request_error: float
    excursion: float
    thermostat_excursion: float
    short_cycles: int
    switching_ratio: float
    """NaN if thermostats would not switch at all."""
    simulated_devices: int
    opted_out: float = 0.0
    """The share of the fleet's customers who opt out."""
    ran_cold: float = 0.0
    """The share of the homes with a tank that run out of hot water."""
    thermostat_ran_cold: float = 0.0


@dataclass(frozen=True)
class Validation:
    runs: tuple[Simulation, ...]
    """Each group under its policy."""
    thermostat_runs: tuple[Simulation, ...]
    """The same devices, left to their thermostats from the start on."""
    twin_runs: tuple[Simulation, ...]
    """Their twins, which no earlier plan has warmed either."""
    scores: Scores
    failures: tuple[str, ...]
    """The limits that the plan breaks."""
    notes: tuple[str, ...]
    """How the simulation differs from the fleet as planned."""
    unmet: tuple[str, ...] = ()
    """The groups whose homes are far outside their band, with the plan or without it, or run out of hot water."""


def rms_percent(difference: FloatArray, capacity: float) -> float:
    """RMS of a difference in power, in percent of `capacity`."""
    return float(100 * np.sqrt(np.mean(difference**2)) / capacity) if difference.size else float("nan")


def sample_sizes(fleet: tuple[DeviceGroup, ...], most: int) -> list[int]:
    """Devices to simulate in each group: all of them, or else about `most` shared out by rated power."""
    if sum(group.count for group in fleet) <= most:
        return [group.count for group in fleet]
    capacity, least = sum(group.capacity for group in fleet), max(1, most // (10 * len(fleet)))
    return [min(group.count, max(least, round(most * group.capacity / capacity))) for group in fleet]


def _excursion_limit(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, idle: Simulation, settings: ValidationSettings
) -> float:
    """How far thermostats strayed or could as well have, since the worst of a few devices is a matter of luck."""
    reached = idle.strayed
    if group.spread and len(idle.final_state) < _MANY:
        many = state.resampled(_MANY, group.lockout_minutes)
        reached = max(reached, simulate(group, many, surroundings, thermostat_policy(group, len(surroundings))).strayed)
    # For houses this leaves out the mass and the sun, which hardly change how far one step goes.
    limits = np.array([group.min_temperature, group.max_temperature])
    reach = np.abs(equilibria(group, surroundings)[:, :, None] - limits).min(axis=2).max()
    overshoot = reach * -np.expm1(-surroundings.step_hours / time_constant(group))
    worst = max(reached, overshoot + settings.sensor_resolution / 2)
    noise = group.noise * np.sqrt(max(group.lockout_minutes / 60, surroundings.step_hours))
    return float(worst + _DEVIATIONS * (group.spread * worst + noise) + settings.max_extra_excursion)


def _far_outside(group: DeviceGroup, first: GroupState, surroundings: Surroundings, run: Simulation) -> list[str]:
    """A sentence if the machines cannot keep up. That rejects no plan, since thermostats would do no better."""
    if group.ambient is not None or run.excursion < _FAR:
        return []
    shares = []
    for state, shift in zip((first, run.final_state), surroundings.setpoint_shift[[0, -1]], strict=True):
        place = places(group, state, shift, 0.0)
        shares.append(np.mean(heat_sign(group) * (group.setpoint - place) > group.band / 2 + group.max_offset + _FAR))
    if max(shares) < _NOTICEABLE_SHARE:
        return []
    side, keys = ("below", "output_slope and backup_power") if group.kind == "heating" else ("above", "output_slope")
    return [
        f"The comfort band of group {group.name!r} cannot be kept: {max(shares):.0%} of its simulated homes are far "
        f"{side} it, by up to {run.strayed:.1f} °C. If the real homes are comfortable, the plan's power is wrong too: "
        f"check the weather, rated_power and {keys}, or fit again to logs of such weather."
    ]


def _notes(devices: int, simulated: int, settings: ValidationSettings) -> tuple[str, ...]:
    notes = (
        simulated < devices and f"Validation simulated a sample of {simulated:,} of the {devices:,} devices.",
        settings.forecast_error and f"Validation added {settings.forecast_error:+g} °C to the forecast.",
        settings.sensor_resolution and f"Validation rounded sensors to {settings.sensor_resolution:g} °C.",
        not settings.guard and "Validation ran with the devices' guard off.",
    )
    return tuple(note for note in notes if isinstance(note, str))


def _twins(problem: Problem, surroundings: list[Surroundings], settings: ValidationSettings) -> Evaluation:
    groups = tuple(replace(each, devices=each.twins, offset=0.0) for each in problem.start.groups)
    unplanned = replace(problem, start=replace(problem.start, groups=groups))
    return evaluate(unplanned, None, surroundings=surroundings, seed=settings.seed, comfort=True)


def _too_cold(group: DeviceGroup, run: Simulation, twins: Simulation) -> list[str]:
    more = run.ran_cold - twins.ran_cold
    if more <= group.max_cold_share + _DEVIATIONS * np.sqrt(run.ran_cold / len(run.final_state)):
        return []
    return [
        f"max_cold_share = {group.max_cold_share:g} is not kept: {more:.1%} more of the homes of group {group.name!r} "
        "run out of hot water than with no plan. Ask for less, or for a shorter time."
    ]


def validate(
    problem: Problem, policies: list[Policy], reference: FloatArray, settings: ValidationSettings
) -> Validation:
    """Simulate the published steps, and hold the outcome against `reference` [MW] and the limits."""
    steps, capacity = problem.window.steps, problem.capacity
    # Copies of a cohort's simulated houses would only repeat them, since they flip no coins.
    sizes = [
        size if start.group.control == "policy" else min(size, len(start.devices))
        for start, size in zip(problem.start.groups, sample_sizes(problem.fleet, settings.max_devices), strict=True)
    ]
    surroundings = [
        replace(around, ambient=around.ambient + settings.forecast_error * (group.ambient is None)).between(0, steps)
        for group, around in zip(problem.fleet, problem.surroundings, strict=True)
    ]
    thermostats = [
        thermostats_after(start.group, start.offset, around, policy.rule)
        for start, around, policy in zip(problem.start.groups, surroundings, policies, strict=True)
    ]
    planned, idle = (
        evaluate(
            problem,
            followed,
            surroundings=surroundings,
            sizes=sizes,
            seed=settings.seed,
            guard=settings.guard,
            sensor_resolution=settings.sensor_resolution,
            histograms=True,
        )
        for followed in (policies, thermostats)
    )
    twins = idle if all(group.one_node for group in problem.fleet) else _twins(problem, surroundings, settings)
    failures: list[str] = []
    unmet = [each for parts in zip(problem.fleet, planned.runs, twins.runs, strict=True) for each in _too_cold(*parts)]
    for start, around, run, idle_run in zip(problem.start.groups, surroundings, planned.runs, idle.runs, strict=True):
        # The plan may use the allowance, and is held against how well thermostats keep the band itself.
        group = start.group
        unmet += _far_outside(group, start.devices, around, run)
        if run.excursion > _excursion_limit(group, start.devices, around, idle_run, settings):
            allowance = " and its allowance" if group.max_offset else ""
            failures.append(
                f"Group {group.name!r} goes {run.excursion:.2f} °C outside its band{allowance}, against "
                f"{idle_run.strayed:.2f} °C on thermostats (validation.max_extra_excursion)."
            )

    power, idle_power, runs, idle_runs = planned.power, idle.power, planned.runs, idle.runs
    asked = problem.asked[:steps]
    # n independent devices, each on or off, scatter by at most 1/(2√n) of their rated power.
    coin_flips = np.sqrt(sum(g.capacity**2 / (4 * n) for g, n in zip(problem.fleet, sizes, strict=True)))
    scores = Scores(
        tracking_error=rms_percent(power - reference, capacity),
        tracking_limit=float(settings.max_tracking_error + _DEVIATIONS * 100 * coin_flips / capacity),
        request_error=rms_percent((power - problem.request[:steps])[asked], capacity),
        thermostat_request_error=rms_percent((idle_power - problem.request[:steps])[asked], capacity),
        excursion=max(run.excursion for run in runs),
        thermostat_excursion=max(run.strayed for run in idle_runs),
        short_cycles=sum(run.short_cycles for run in runs),
        switching_ratio=planned.switches / idle.switches if idle.switches else float("nan"),
        simulated_devices=sum(sizes),
        opted_out=float(np.average([run.opted_out for run in runs], weights=[each.count for each in problem.fleet])),
        ran_cold=planned.ran_cold,
        thermostat_ran_cold=twins.ran_cold,
    )
    if not scores.tracking_error <= scores.tracking_limit:
        failures.append(
            f"Tracking error is {scores.tracking_error:.2f}% of rated power, above the limit of "
            f"{scores.tracking_limit:.2f}% (validation.max_tracking_error, plus the fleet's noise)."
        )
    if scores.short_cycles:
        failures.append(f"{scores.short_cycles:,} switches come before the lockout ends.")
    if settings.max_switching_ratio and scores.switching_ratio > settings.max_switching_ratio:
        failures.append(
            f"Devices switch {scores.switching_ratio:.2f} times as often as on thermostats, above "
            f"validation.max_switching_ratio = {settings.max_switching_ratio:g}. Raise plan.switching_cost."
        )
    notes = _notes(sum(group.count for group in problem.fleet), sum(sizes), settings)
    return Validation(runs, idle_runs, twins.runs, scores, tuple(failures), notes, tuple(unmet))
