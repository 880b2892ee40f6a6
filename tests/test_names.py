"""Released names stay, and the source's own names are unambiguous."""

import ast
import collections
import inspect
import pkgutil
from pathlib import Path

import jaxcd

# Each line is a name from a release, followed by its arguments.
RELEASED = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def is_kept(name, *arguments):
    owner, _, last = name.rpartition(".")
    owner = pkgutil.resolve_name(owner)
    if not hasattr(owner, last):
        return last in getattr(owner, "__dataclass_fields__", ())
    return not arguments or {*arguments} <= {*inspect.signature(getattr(owner, last)).parameters}


def test_every_released_name_keeps_its_arguments():
    assert [line for line in RELEASED if not is_kept(*line.split())] == []


def test_no_two_classes_share_a_name():
    files = collections.defaultdict(list)
    for path in Path(jaxcd.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(path.name)
    assert len(files) > 100
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
