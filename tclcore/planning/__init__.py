"""The methods that turn a problem into policies and a promise."""
