"""The switches that choose the form in which code is traced."""

import jax

# While true, `dot` traces a short sum term by term. Over many lanes XLA would otherwise hand it to
# a library that is made for long sums, which doubles the cost of a step.
written_out = jax.make_user_context(default_value=False)
# While true, code is traced for a GPU, which pays for each kernel and for each loop whose length
# the host must ask for, and hardly for arithmetic. What is traced so still runs on any device.
gpu_form = jax.make_user_context(default_value=False)
