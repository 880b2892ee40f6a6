"""The command line, which turns Hydra's overrides and YAML files into a sweep.

A command passes through these modules in order:

1. `main` reads the `flags`, and reports any bad input in one line.
2. `config.command` composes a `Job` for each combination of the swept values.
3. `settings` turns each job into a `Setting`, which no longer depends on Hydra.
4. `launch` sets up JAX and hands the settings to `jaxcd.sweep`.
5. `reporter` prints the summary and writes the report.
"""
