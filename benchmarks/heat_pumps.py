"""Score a winter morning's event on heat-pump houses that share no code with the product, beside one setback for all.

python -m benchmarks.heat_pumps
"""

import tempfile
from pathlib import Path

from tests.support.heat_pump_event import morning_event


def two_degrees_for_all(minutes: float) -> float:
    return -2 / 1.8 * (0 <= minutes < 180)


def main() -> None:
    print("Outdoors [°C]  Steering     Share  Error  Rebound [%]  Backup heat added [kWh a home]")
    for mean, seed in ((-7, 1), (-3, 0)):
        for name, steer in (("plans", None), ("2 °F for all", two_degrees_for_all)):
            with tempfile.TemporaryDirectory() as folder:
                score, _ = morning_event(Path(folder), mean, seed, steer=steer)
            figures = f"{score.share:5.2f}  {score.error:5.2f}  {score.rebound:11.0f}  {score.backup_added:.2f}"
            print(f"{score.outdoors:13.0f}  {name:12} {figures}", flush=True)


if __name__ == "__main__":
    main()
