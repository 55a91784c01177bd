"""The sources of measurements, one a module. Each has `read`, which is all that opens a file, and a `Source`."""
