"""The command line: from Hydra's overrides and YAML to a sweep's plain settings."""
