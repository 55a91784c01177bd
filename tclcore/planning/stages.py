"""How a stage is run and timed."""

import time
from collections.abc import Callable
from typing import Protocol, TypeVar

_Result = TypeVar("_Result")


class StageRunner(Protocol):
    """Runs one named stage: directly, with a progress line, or as a Prefect task."""

    def __call__(self, name: str, stage: Callable[[], _Result], /) -> _Result: ...


def run_directly(name: str, stage: Callable[[], _Result], /) -> _Result:
    return stage()


class Stopwatch:
    """A runner that knows which stage is running, and how long each took without the cost of `runner` itself."""

    def __init__(self, runner: StageRunner = run_directly) -> None:
        self._runner, self.current = runner, ""
        self.seconds: dict[str, float] = {}
        """Keyed as the plan's attributes are. A stage that runs twice has the sum."""

    def measure(self, name: str, work: Callable[[], _Result]) -> _Result:
        """Time `work` without showing it as a stage."""
        started = time.perf_counter()
        result = work()
        key = f"{name}_seconds"
        self.seconds[key] = self.seconds.get(key, 0.0) + time.perf_counter() - started
        return result

    def __call__(self, name: str, stage: Callable[[], _Result], /) -> _Result:
        self.current = name
        return self._runner(name, lambda: self.measure(name, stage))
