"""Weather, the request and telemetry: from files and services to arrays on the plan's steps."""
