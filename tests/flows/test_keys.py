"""The tokens that a flow sends with its downloads."""

from types import SimpleNamespace

import pytest

from flows.parts import keys
from tclcore.errors import ServiceError
from tclcore.pipeline.clock import run_window
from tests.support.small_site import START, small_site
from tests.support.weather_server import Reply, WeatherServer


@pytest.mark.parametrize("section", ["request", "meter", "price"])
def test_each_address_gets_the_token_in_its_own_secret(tmp_path, monkeypatch, section):
    monkeypatch.setattr(keys, "Secret", SimpleNamespace(load=lambda name: SimpleNamespace(get=lambda: f"in-{name}")))
    with WeatherServer() as service:
        service.outage = Reply(404)
        settings = small_site(tmp_path, f"{section}.url={service.url}/data.csv")
        with pytest.raises(ServiceError):
            getattr(keys.KEYED_SOURCES, section)(settings, run_window(settings, START))
    assert service.calls[0].headers["Authorization"] == f"Bearer in-tclplan-{section}-token"
