"""A first look at the whole product: from logs to a regulated day, on synthetic houses."""
