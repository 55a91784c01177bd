"""Reading the archive: summaries, figures, plans as data, scores and reports.

A summary, a report and a backtest all tell their results in the same way: plans become a `FleetSeries`, that gives
`key_figures` for JSON, and `wording` puts those in sentences.
"""
