"""Descent under linear constraints."""
