"""One quantity over time. `source` reads its table, `placing` gives its samples, and `steps` puts them on a plan's."""
