"""What is left of a plan for devices that can only move their setpoint.

python -m benchmarks.setpoint

The example site's houses follow each plan twice: by the whole rule, and as thermostats that take only its offsets.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from benchmarks.houses import START, example
from tclcore.analysis.display import TextTable
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.fleet.policy import thermostat_policy
from tclcore.simulation.devices import simulate
from tclcore.simulation.validation import rms_percent

MINUTES = np.arange(360)
#: Deviations [MW] by minute; NaN where nothing is asked.
REQUESTS = {
    "Shed 8 MW for two hours": np.where((MINUTES >= 120) & (MINUTES < 240), -8.0, np.nan),
    "Swing by 5 MW, once in two hours": 5 * np.sin(2 * np.pi * MINUTES / 120),
    "Swing by 5 MW, once in 20 min": 5 * np.sin(2 * np.pi * MINUTES / 20),
}


def row(folder: Path, deviation: np.ndarray) -> list[str]:
    times = START + pd.to_timedelta(MINUTES, "min")
    pd.DataFrame({"time": times, "power (MW)": deviation}).to_csv(file := folder / "request.csv", index=False)
    request = [f"request.path={file}", "request.labels=start", "request.gaps=free"]
    plan = tclcore.plan(example(folder, "plan.solver=sweep", *request), START, what_if=True)
    problem, (policy,) = plan_problem(plan), plan_policies(plan)
    (group,), (state,), surroundings = problem.fleet, problem.states, problem.surroundings[0].between(0, len(MINUTES))
    thermostats = thermostat_policy(group, len(MINUTES))
    idle, *steered = (
        simulate(group, state, surroundings, each, seed=1).power
        for each in (thermostats, policy, replace(thermostats, offset=policy.offset))
    )
    asked = ~np.isnan(deviation)
    wanted = deviation[asked]
    shares = [(power - idle)[asked] @ np.sign(wanted) / np.abs(wanted).sum() for power in steered]
    misses = [
        rms_percent((power - plan.request_power.to_numpy())[asked], problem.capacity) for power in (*steered, idle)
    ]
    return [*(f"{100 * share:.0f}" for share in shares), *(f"{miss:.1f}" for miss in misses)]


def main() -> None:
    header = [
        "Request",
        "Share [%]: whole rule",
        "setpoint only",
        "Distance [%]: whole rule",
        "setpoint only",
        "no plan",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        rows = [[name, *row(Path(scratch), deviation)] for name, deviation in REQUESTS.items()]
    print(TextTable(header, rows).text())


if __name__ == "__main__":
    main()
