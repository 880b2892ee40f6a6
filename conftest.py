"""JAX settings for the tests and the doctests, made before JAX starts."""

import jax

jax.config.update("jax_enable_x64", True)
# Every sweep in the tests is sharded, and is compared with `solve` on one device.
jax.config.update("jax_num_cpu_devices", 4)
