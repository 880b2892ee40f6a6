"""JAX settings for the tests and the doctests, made before JAX starts."""

import jax

from jaxcd.engine.batch import use_every_core

jax.config.update("jax_enable_x64", True)
# Every sweep in the tests is sharded, and is compared with `solve` on one device.
use_every_core(4)
