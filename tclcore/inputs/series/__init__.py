"""From a column and its times to one value a step."""
