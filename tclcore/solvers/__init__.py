"""Solvers of the planning problem: a convex program for MOSEK or Clarabel, and the sweep."""
