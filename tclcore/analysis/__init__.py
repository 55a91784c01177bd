"""Reading the archive: summaries, figures, plans as data, scores and reports."""
