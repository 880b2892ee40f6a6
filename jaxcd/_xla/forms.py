"""Switches that choose the form in which code is traced.

The engine sets them and this package reads them. Other code calls an operation of this package,
which picks its own form. An import contract in `pyproject.toml` enforces that.
"""

import jax

# While this is true, `dot` traces a short sum term by term. Under a large `vmap`, XLA would
# otherwise hand the sum to a library that is made for long ones, which doubles the cost of a step.
unroll_dots = jax.make_user_context(default_value=False)
# While this is true, code is traced for a GPU. A GPU pays for each kernel, and for each loop whose
# length the host must ask for, but hardly for arithmetic. The result still runs on any device.
gpu_form = jax.make_user_context(default_value=False)
