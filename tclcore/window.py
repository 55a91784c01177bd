"""The span of time that one run plans."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Window:
    """`steps` published steps from `start` (UTC), then up to `lookahead_steps` that are only optimised."""

    start: pd.Timestamp
    step_seconds: int
    steps: int
    lookahead_steps: int = 0

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.step_seconds)

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last published step."""
        return self.start + self.steps * self.step

    @property
    def reach(self) -> pd.Timestamp:
        """The end of the look-ahead."""
        return self.end + self.lookahead_steps * self.step

    def times(self, count: int | None = None) -> pd.DatetimeIndex:
        """The UTC starts of the first `count` steps; by default, of the published ones."""
        return pd.date_range(self.start, periods=self.steps if count is None else count, freq=self.step)
