"""Where the fleet's power is now, and where it is drifting, from a meter that may be late or noisy.

With z the fleet's distance from the reference, u the power that a step's tilt and offset add, and w the drift:

    z_k = a·z_{k−1} + u_k + w

Devices that were switched stay so until the band's limit turns them back, which gives a. Nobody states a meter's delay
or noise, so one alpha-beta filter runs for each guess at the two, and each counts by how well it has been predicting.
"""

import numpy as np

from tclcore.arrays import FloatArray, IntArray

#: A reading may be this late [s] without saying so.
UNSTATED_DELAY = 480
#: An older reading says nothing of the present [s].
OLDEST_READING = 600

_MOST_DELAYS = 19
# The chance that a meter is prompter than it is taken to be.
_DOUBT_OF_DELAY = 0.15
# The share of a surprise that each filter believes, from an exact meter down to a useless one.
_GAINS = np.array([1.0, 0.7, 0.4, 0.15, 0.04])
# The drift's gain, as a share of the one that is best for a drift that wanders freely.
_DRIFT_GAIN = 0.4
# The number of readings by which a filter is judged.
_MEMORY = 60
# The degrees of freedom of a surprise's distribution.
_FREEDOM = 3
# With no readings, the drift is forgotten over this time [s].
_DRIFT_SECONDS = 1200


class Observer:
    """Powers are in MW."""

    def __init__(self, step_seconds: int, drift: float = 0.0) -> None:
        latest = UNSTATED_DELAY // step_seconds
        delays = np.unique(np.linspace(0, latest, min(latest + 1, _MOST_DELAYS)).round().astype(np.int64))
        self._delay, self._gain = (each.ravel() for each in np.meshgrid(delays, _GAINS))
        self._oldest = OLDEST_READING // step_seconds
        self._fading = np.exp(-step_seconds / _DRIFT_SECONDS)
        # Column j is for the step that began j + 1 steps ago.
        self._reference = np.full(latest + self._oldest + 1, np.nan)
        self._aim = np.zeros(len(self._reference))
        self._miss = np.zeros((len(self._gain), len(self._reference)))
        self._drift = np.full(len(self._gain), drift)
        self._squares = np.zeros(len(self._gain))
        self._readings = 0.0
        self._log_likelihood = np.zeros(len(self._gain))
        self._age = 0
        self._heard = False

    @property
    def _weights(self) -> FloatArray:
        weights = np.exp(self._log_likelihood - self._log_likelihood.max())
        return weights / weights.sum()

    @property
    def delay(self) -> int:
        """The steps by which the meter seems later than it says."""
        return int(self._delay[self._weights.argmax()])

    @property
    def blind_steps(self) -> int:
        """By how many steps the last reading was all but surely late, whether it said so or not.

        At first every delay is as likely as another, and a prompt meter must not be slowed down for that.
        """
        least = np.searchsorted(np.cumsum(np.bincount(self._delay, self._weights)), _DOUBT_OF_DELAY)
        return self._age + int(least) if self._readings else 0

    @property
    def last_aim(self) -> float:
        return float(self._aim[0])

    @property
    def drift(self) -> float:
        """w, the power that is added in each step by what the plan does not know."""
        return float(self._weights @ self._drift)

    def miss(self, age: int = 0) -> float:
        """z in the step before the present one, or `age` steps before that."""
        return float(self._weights @ self._miss[:, min(age, len(self._reference) - 1)])

    def expected(self, kept: float) -> float:
        """z in the present step, if nothing is added."""
        return kept * self.miss() + self.drift

    def reference(self, age: int) -> float:
        """What was promised for that step; NaN if nothing was, or if it is too long ago."""
        return float(self._reference[age]) if 0 <= age <= self._oldest else np.nan

    def unwanted(self, metered: float, age: int) -> float:
        """By how much a reading is worse than a fleet that goes some or all of the way to what was aimed for."""
        column = self._columns(age)[self._weights.argmax()]
        miss, aim = metered - self._reference[column], self._aim[column]
        return float(miss - np.clip(miss, min(aim, 0), max(aim, 0)))

    def _columns(self, age: int) -> IntArray:
        """The step that each filter takes a reading to be for."""
        return np.minimum(age + self._delay, np.flatnonzero(~np.isnan(self._reference))[-1])

    def read(self, metered: float, age: int, kept: float) -> None:
        """Take a reading that says it is for the step that `reference(age)` is for. `kept` is a."""
        column = self._columns(age)
        surprise = metered - self._reference[column] - self._miss[np.arange(len(column)), column]
        surprise = np.nan_to_num(surprise)
        # The drift is added for every step since the reading, so a late one must move it less.
        drift = _DRIFT_GAIN * self._gain**2 / (2 - self._gain) * surprise / (1 + column)
        since = column[:, None] - np.arange(len(self._reference))
        left = kept ** np.maximum(since, 0)
        self._miss += (since >= 0) * (
            left * (self._gain * surprise)[:, None] + (1 - left) / (1 - kept) * drift[:, None]
        )
        self._drift += drift
        self._judge(surprise)
        self._age = age
        self._heard = True

    def _judge(self, surprise: FloatArray) -> None:
        """By Student's t, so that one odd answer to a command does not pass for a late meter."""
        remembered = 1 - 1 / _MEMORY
        self._squares = remembered * self._squares + surprise**2
        self._readings = remembered * self._readings + 1
        variance = self._squares.min() / self._readings + 1e-12
        self._log_likelihood *= remembered
        self._log_likelihood -= (_FREEDOM + 1) / 2 * np.log1p(surprise**2 / (_FREEDOM * variance))

    def advance(self, reference: float, aim: float, added: float, kept: float) -> None:
        """End a step in which `reference` was promised, `aim` was the z that was wanted, and `added` was u."""
        newest = kept * self._miss[:, 0] + added + self._drift
        self._miss = np.column_stack([newest, self._miss[:, :-1]])
        self._reference = np.append(reference, self._reference[:-1])
        self._aim = np.append(aim, self._aim[:-1])
        self._drift *= 1.0 if self._heard else self._fading
        self._heard = False

    def forget_drift(self, share: float) -> None:
        self._drift *= 1 - share
