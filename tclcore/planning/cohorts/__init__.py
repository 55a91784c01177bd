"""Steering by cohort: a convex program chooses shares of moves, which are handed to whole cohorts and simulated."""
