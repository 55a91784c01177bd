"""The route through an MQTT broker: policies, commands and trims out, and the meter and the signal in."""
