"""Blocks under linear constraints, and the SVM."""
