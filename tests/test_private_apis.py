"""The private modules of Hydra and JAX each have one importer, and JAX's are optional."""

import ast
import os
import subprocess
import sys

import pytest

import jaxcd
from tests.faults import CHECKOUT

# JAX itself needs its private modules, so they are hidden from jaxcd alone.
WITHOUT_PRIVATE_JAX = """
import builtins, sys

def hiding(name, globals=None, locals=None, fromlist=(), level=0, load=builtins.__import__):
    if name.startswith("jax._src") and (globals or {}).get("__name__", "").startswith("jaxcd"):
        print("hid", name)
        raise ImportError(name)
    return load(name, globals, locals, fromlist, level)

builtins.__import__ = hiding
import jaxcd
print("imported", "hydra" in sys.modules)
from jaxcd.cli import main, reporter
reporter.publish = reporter.warm_up = lambda *_: None
main.main()
"""


def dotted_names(path):
    """Yields what a module imports, each attribute that it reads, and each of its strings."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield f"{node.value.id}.{node.attr}"
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


@pytest.mark.parametrize(
    ("private", "importer"),
    [
        ("hydra._internal", "jaxcd/cli/config/hydra_adapter.py"),
        ("jax._src", "jaxcd/_xla/compile_cache.py"),
    ],
)
def test_one_module_uses_each_private_api(private, importer):
    paths = [path for top in ("jaxcd", "plugins") for path in (CHECKOUT / top).rglob("*.py")]
    users = [
        path.relative_to(CHECKOUT).as_posix()
        for path in paths
        if private.partition(".")[2] in path.read_text(encoding="utf-8")
        and any(name.startswith(private) for name in dotted_names(path))
    ]
    assert users == [importer]


def test_a_sweep_runs_without_the_private_modules_of_jax(tmp_path):
    inherited = {key: value for key, value in os.environ.items() if "JAX_COMPILATION" not in key}
    environment = inherited | {"PYTHONPATH": str(CHECKOUT), "JAXCD_CACHE_DIR": str(tmp_path)}
    line = "problem=averaging rule=gossip n=4 graph=ring seeds=1 tol=1e-9 out=out"
    words = [sys.executable, "-c", WITHOUT_PRIVATE_JAX, *line.split()]
    done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "imported False\nhid jax._src\n"), done.stderr
    assert jaxcd.load(tmp_path / "out").summary["converged"].tolist() == [1]
    assert list(tmp_path.glob("programs/*/*"))  # JAX's own files took the place of jaxcd's
