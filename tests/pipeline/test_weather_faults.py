"""What the archive records as a weather service fails in each way."""

import numpy as np
import pytest

from tclcore.archive.files import read_plan
from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import with_overrides
from tests.support.small_site import small_site
from tests.support.weather_server import Reply, WeatherServer

OUTAGES = {
    "down": Reply(hang_up=True),
    "slow": Reply(delay=60),
    "rate-limited": Reply(429),
    "nonsense": Reply(body=b"<html>"),
}


@pytest.mark.parametrize("outage", OUTAGES.values(), ids=OUTAGES)
def test_retry_then_second_source_then_last_forecast_then_fallback(tmp_path, outage):
    with WeatherServer() as first, WeatherServer() as second:
        weather = {"source": "open-meteo", "url": first.open_meteo_url, "fallback": "nws", "fallback_url": second.url}
        patience = {"retries": 1, "retry_wait_seconds": 0, "timeout_seconds": 1 if outage.delay else 20}
        settings = with_overrides(small_site(tmp_path), {"weather": weather | patience})

        def recorded(*changes):
            return read_plan(run_plan(with_overrides(settings, changes), unattended=True).path)

        first.faults.append(Reply(503))
        assert recorded("weather.timeout_seconds=20").attrs["weather_source"] == "open-meteo"
        for failing, source in [(first, "nws"), (second, "cache")]:
            failing.outage = outage
            plan = recorded()
            assert (plan.attrs["status"], plan.attrs["weather_source"]) == ("published", source)
            assert "open-meteo gave no usable forecast" in plan.attrs["warnings"]
            assert np.all(plan.ambient_temperature >= 27)
        fallback = recorded("weather.max_age_minutes=1e-6", "weather.retries=0").attrs
    assert (fallback["status"], fallback["failed_stage"]) == ("fallback", "weather")
    assert "weather.max_age_minutes" in fallback["failures"]
    assert "stays in force" in fallback["consequence"]
