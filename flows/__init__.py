"""One module a Prefect flow, with `parts`, `server` and `cli` beside them."""
