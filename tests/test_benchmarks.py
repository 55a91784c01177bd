"""The benchmarks are too slow for the suite, so only their parts run here, on a small problem."""

from benchmarks import planning, quality


def test_the_planning_benchmark_can_resize_and_plan_its_problem():
    problem = planning.with_fleet(planning.with_hours(planning.synthetic_problem(), 1), 2, 1000)
    assert {len(series) for around in problem.surroundings for series in around.series.values()} == {60}
    assert planning.planning_seconds(problem, 1, solver="sweep") > 0
    assert quality.row(problem, "default", "sweep")[-1] == "0"
