"""Dual methods with momentum."""
