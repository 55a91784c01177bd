"""Devices: their physics, their state and the policy they follow."""
