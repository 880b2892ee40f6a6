"""Sums of the nodes' functions of one shared θ."""
