"""Count what a step costs on an A100, with XLA's GPU compiler and no GPU.

    python -m tests.gpu_compiler [rule[:problem[:clock]][/own] ...]

This needs the CUDA plugin, as in docs/gpu.md. It sets XLA's flags, so it is a process of its own.
Nothing is executed. It prints a line of JSON for each case. With `/own`, each run has its own graph
and problem, as in a sweep.
"""

import importlib.util
import json
import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import jaxcd
from jaxcd.engine import chunks, forms, stepping
from jaxcd.engine.run import Run

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 device_memory_size: 80000000000
  cuda_compute_capability { major: 8 minor: 0 } driver_version: "12.9.0"
}
platform_name: "CUDA" device_description_str: "A100"
dnn_version_info { major: 9 minor: 10 } runtime_version { major: 12 minor: 9 }
"""
RUNS, NODES, DEGREE = 4096, 32, 8
LAUNCHES = ("fusion", "custom-call", "copy", "sort", "scatter")


def run_of(case):
    name, kind, clock = [*case.split(":"), "", ""][:3]
    graph = jaxcd.graphs.regular(NODES, DEGREE).replace(window=DEGREE)
    if kind == "logistic":
        problem = jaxcd.problems.logistic(*jaxcd.data.synthetic(NODES, task="classification"))
    elif name == "pairwise":
        centres = np.arange(5.0 * NODES).reshape(NODES, 5)
        problem = jaxcd.problems.constrained(
            lambda x, centre: ((x - centre) ** 2).sum(), 0 * centres, smoothness=2.0, blocks=centres
        )
    elif kind == "averaging":
        problem = jaxcd.problems.averaging(np.ones((NODES, 5)))
    else:
        problem = jaxcd.problems.least_squares(*jaxcd.data.synthetic(NODES))
    rule = getattr(jaxcd.rules, name)().prepare(problem, graph)
    clock = getattr(jaxcd.clocks, clock)() if clock else None
    return Run(rule, problem, graph, np.zeros(2, "u4"), clock=clock)


def lowered(case, device):
    """A chunk of steps for many runs."""
    run, own = run_of(case.removesuffix("/own")), case.endswith("/own")

    def chunk(run, seed, live, first, count):
        with forms.for_gpu():
            take = chunks.chunk_function(run.replace(seed=seed), live, chunks.DEFAULT_LENGTH)
            return take(live, first, count)

    def placed(tree, *lanes):
        place = jax.sharding.SingleDeviceSharding(device)
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((*lanes, *leaf.shape), leaf.dtype, sharding=place),
            jax.eval_shape(lambda same: same, tree),
        )

    program = jax.jit(jax.vmap(chunk, (0 if own else None, 0, 0, None, None)), donate_argnums=2)
    return program.lower(
        placed(run, RUNS) if own else placed(run),
        *placed((run.seed, jax.eval_shape(stepping.init, run)), RUNS),
        *placed((np.int32(0), np.int32(0))),
    )


def costs(text):
    """The kernels and waits of one step, its copies of a row a node, and a chunk's other kernels.

    A loop of known length counts as often as it runs. Any other counts as one pass and one wait,
    and a conditional as all its branches and one wait.
    """
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def of_line(line):
        match = re.search(r" = (.*?) ([a-z-]+)\(", line)
        shape, operation = match.groups() if match else ("", "")
        if operation in LAUNCHES:
            fused = re.search(r"calls=%([^\s,]+)", line)
            copies = operation == "copy" or (
                fused and re.search(r"ROOT .* copy\(", bodies[fused[1]])
            )
            sizes = [set(json.loads(each)) for each in re.findall(r"\[[\d,]+\]", shape)]
            whole = any(each & {NODES, NODES * DEGREE // 2, NODES * DEGREE} for each in sizes)
            return np.array([1, 0, bool(copies) and whole])
        if operation not in ("while", "conditional", "call"):
            return np.zeros(3, int)
        inner = {name: of_body(name) for name in re.findall(r"%([\w.-]+)", line) if name in bodies}
        if length := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return int(length[1]) * inner[re.search(r"body=%([^\s,]+)", line)[1]]
        return sum(inner.values()) + np.array([0, operation != "call", 0])

    def of_body(name):
        return sum(map(of_line, bodies[name].splitlines()))

    (loop,) = re.findall(r'^.* while\(.*op_name="[^"]*[/(]steps\)*/while".*$', text, re.M)
    assert f'"known_trip_count":{{"n":"{chunks.DEFAULT_LENGTH}"' in loop
    launches, waits, copies = (of_line(loop) // chunks.DEFAULT_LENGTH).tolist()
    rest = of_body(re.search(r"^ENTRY %(\S+)", text, re.M)[1]) - of_line(loop)
    return {
        "launches": launches,
        "waits": waits,
        "copies": copies,
        "chunk_launches": int(rest[0]),
        "chunk_waits": int(rest[1]),
    }


def measure(program):
    """`costs`, and whether the whole loop lies in one command buffer."""
    with tempfile.TemporaryDirectory() as folder:
        text = program.compile({"xla_dump_to": folder}).as_text()
        (plan,) = (path.read_text() for path in Path(folder).glob("*after_thunk_passes.txt"))
    outermost = re.findall(r"^\d+: (\w+)", plan, re.M)
    return costs(text) | {"captured": "kCommandBuffer" in outermost and "kWhile" not in outermost}


def main(cases):
    nvcc = importlib.util.find_spec("nvidia.cuda_nvcc").submodule_search_locations[0]
    os.environ["XLA_FLAGS"] = (
        f"--xla_gpu_cuda_data_dir={nvcc} --xla_gpu_autotune_level=0 "
        "--xla_gpu_enable_command_buffer=+WHILE"
    )
    jax.config.update("jax_platforms", "cpu")  # the plugin then looks for no driver
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    bridge = importlib.import_module("jax._src.xla_bridge")
    bridge._discover_and_register_pjrt_plugins()
    topology = bridge._topology_factories["cuda"]("", target_config=A100, topology="1x1x1")
    (device,) = topology._make_compile_only_devices()
    with ThreadPoolExecutor(2) as pool:
        counts = [pool.submit(measure, lowered(case, device)) for case in cases]
        for case, each in zip(cases, counts, strict=True):
            print(json.dumps({"case": case} | each.result()), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
