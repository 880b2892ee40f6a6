"""JAX settings for the tests and the doctests, made before JAX starts."""

import os

import jax
import pytest

from jaxcd._xla import compile_cache
from jaxcd._xla.cores import allow_blocking_calls
from jaxcd._xla.native import FAST_COMPILE_OPTIONS

jax.config.update("jax_enable_x64", True)
allow_blocking_calls()
# As a sweep does for its own programs, which saves a third of the time.
# In one piece, since the tests already fill the cores.
options = FAST_COMPILE_OPTIONS and FAST_COMPILE_OPTIONS | {
    "xla_cpu_parallel_codegen_split_count": 1
}
flags = (f" --{name}={str(value).lower()}" for name, value in options.items())
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + "".join(flags)


def pytest_configure(config):
    """Tests share their compiled programs, and leave the user's own cache alone."""
    os.environ.setdefault("JAXCD_CACHE_DIR", str(config.rootpath / ".pytest_cache"))
    compile_cache.configure(True)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most tests compile for longer than they run, so LLVM leaves their code unoptimised."""
    marks = {mark.name for mark in item.iter_markers()}
    plain = not marks & {"optimized", "manual", "gpu_compiler"}
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(plain))
    jax.config.update("jax_disable_most_optimizations", plain)
