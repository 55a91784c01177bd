"""The rolling loop run over past data, against a simulated fleet."""
