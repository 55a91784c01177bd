"""Looking at plans: summaries, figures, the archive as data, scores, reports, backtests and flexibility."""
