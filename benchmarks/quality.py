"""Compare the paper's model with the default one, on three synthetic requests for the paper's fleet.

python -m benchmarks.quality

The scores are each plan's validation: simulated devices, with other coin flips than any that planning saw.
The plans do not look ahead, since the paper's cannot.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.planning import problem_from, settings_for, synthetic_problem
from tclcore.fleet.problem import Problem
from tclcore.pipeline.run import make_plan

DEMO = Path(__file__).parents[1] / "data/demo/tclplan.toml"
METHODS = (("paper", "clarabel"), ("default", "clarabel"), ("default", "sweep"))


def problems() -> dict[str, Problem]:
    demanding = synthetic_problem()
    return {
        "demanding": demanding,
        "gentle": replace(demanding, request=demanding.baseline + (demanding.request - demanding.baseline) / 10),
        "demo": problem_from(str(DEMO), "2026-07-15T16:00Z"),
    }


def row(problem: Problem, model: str, solver: str) -> list[str]:
    chosen = {"model": model} if model == "paper" else {}
    plan = make_plan(settings_for(problem, solver=solver, **chosen), replace(problem))
    promised = 100 * np.sqrt(np.mean((plan.reference_power - plan.request_power).to_numpy() ** 2)) / plan.capacity
    beyond = plan.attrs["excursion"] - plan.attrs["thermostat_excursion"]
    scores = (plan.tracking_error, plan.request_error, promised, plan.attrs["switching_ratio"], beyond)
    return [f"{model}, {solver}", *(f"{score:.2f}" for score in scores), f"{plan.attrs['short_cycles']:,}"]


def main() -> None:
    print("| Request | Model, solver | Tracking | Distance | Promised | Switches ÷ | Excursion | Short cycles |")
    for name, problem in problems().items():
        for method in METHODS:
            print(f"| {' | '.join([name, *row(problem, *method)])} |", flush=True)


if __name__ == "__main__":
    main()
