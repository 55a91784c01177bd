"""A first look at the whole product: from logs to a steered day, on synthetic houses."""
