"""Prefect's server, the connection to it, and the runner that serves deployments."""
