"""Checks printed verdicts against long runs that stop for nothing and record every step."""
