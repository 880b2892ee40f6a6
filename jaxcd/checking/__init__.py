"""Tests a rule for the faults that would make its results wrong or its runs slow."""
