"""Temperatures in settings: a number of °C, or text with its unit."""

Temperature = float
TemperatureDifference = float
