"""Solvers that minimise one convex function on one machine. Nothing here knows a network."""
