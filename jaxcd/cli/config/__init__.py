"""Turns overrides and YAML files into jobs, each a fully composed config."""
