"""Turns overrides and YAML files into jobs. Start reading at `command`."""
