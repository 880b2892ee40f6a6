"""Which devices take a program's runs, and in which form."""

from typing import Literal, NamedTuple

import jax

from jaxcd._xla import cores
from jaxcd.engine.forms import Batching
from jaxcd.engine.run import Run
from jaxcd.rules import Actor

# A core gets through about this many of a problem's values in 50 µs, which is taken to be what the
# kernels of one step cost a GPU however few its runs.
_VALUES_PER_CORE = 2**17
# A step on less data is no quicker.
_MIN_VALUES = 128


class Placement(NamedTuple):
    """Where a program runs.

    Attributes:
        devices: The devices that share its runs.
        threads: How many threads call it at once.
        form: "map" or "vmap" on a CPU, and "chunks" on an accelerator.
        reason: What to tell the user, if `batching=auto` chose between the two.
    """

    devices: list[jax.Device]
    threads: int
    form: Literal["map", "vmap", "chunks"]
    reason: str | None = None


def place(example: Run, count: int, batching: Batching) -> Placement:
    """Chooses the devices and the loop's form for `count` runs like `example`."""
    backend = jax.default_backend()
    if backend == "cpu":
        return _on_cpu("vmap" if batching == "vmap" else "map")
    accelerator = Placement(cores.devices(), 1, "chunks")
    if batching == "vmap" or not _has_cpu():
        return accelerator
    if batching == "map":
        return _on_cpu("map")
    fewest, name = break_even(example, cores.count_cores()), backend.upper()
    reason = f"{count:,} runs take the {name if count >= fewest else 'CPU'}: "
    reason += f"the {name} is expected to gain from {fewest:,} such runs on"
    if count >= fewest:
        return accelerator._replace(reason=f"{reason} (batching=map takes the CPU)")
    return _on_cpu("map")._replace(reason=f"{reason} (batching=vmap takes it anyway)")


def break_even(example: Run, num_cores: int) -> int:
    """Returns the fewest runs whose step keeps the cores busy for longer than a GPU's takes."""
    nodes = example.graph.n
    moved = nodes if example.rule.actor is Actor.ALL else 2
    values = max(_MIN_VALUES, example.problem.size * moved // nodes)
    return -(-num_cores * _VALUES_PER_CORE // values)


def _on_cpu(form: Literal["map", "vmap"]) -> Placement:
    return Placement(cores.devices("cpu"), cores.threads_per_device("cpu"), form)


def _has_cpu() -> bool:
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return False
