"""The outdoor temperature and the sun, from a file or a service. Start at `forecast.py`."""

from tclcore.inputs.weather.forecast import Forecast, read_weather

__all__ = ["Forecast", "read_weather"]
