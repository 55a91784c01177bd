"""One self-contained HTML page about a plan or a span of time."""
