"""Programs kept between commands."""

import os
import subprocess
import sys

import pytest

import jaxcd
from jaxcd._xla import compile_cache
from jaxcd._xla.compile_cache import ProgramCache

RULE = """
import jaxcd

class Mine(jaxcd.rules.Exchanges):
    def start(self, net):
        return net.first_argmins

    def exchange(self, pair, a, b):
        return a + {factor} * (b - a), b + {factor} * (a - b)
"""


def test_a_cut_or_altered_program_is_a_miss_and_is_replaced(tmp_path):
    cache = ProgramCache(tmp_path / "cpu")
    cache.put("key", b"program")
    (path,) = tmp_path.glob("*/*")
    for damaged in (path.read_bytes()[:-1], b"", path.read_bytes().replace(b"gram", b"grum")):
        path.write_bytes(damaged)
        assert cache.get("key") is None
        cache.put("key", b"program")
        assert cache.get("key") == b"program"


def test_the_programs_used_last_are_kept_within_the_bound(tmp_path):
    ProgramCache(tmp_path / "other").put("theirs", bytes(10_000))
    cache = ProgramCache(tmp_path / "cpu", max_bytes=100_000)
    for index in range(40):
        cache.put(str(index), bytes(10_000))
        for path in tmp_path.glob("*/*"):  # a second passes
            os.utime(path, (0, path.stat().st_mtime - 1))
        assert cache.get("0")
        assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) <= 100_000
    assert cache.get("39")
    assert not cache.get("1")
    assert not list(tmp_path.glob("other/*"))


def test_a_folder_that_cannot_be_written_keeps_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    cache = ProgramCache(tmp_path / "file" / "cpu")
    cache.put("key", b"program")
    assert cache.get("key") is None
    monkeypatch.setenv("JAXCD_CACHE_DIR", str(tmp_path / "file"))
    assert compile_cache._root() is None


def test_the_folder_is_private_or_unused(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCD_CACHE_DIR", str(tmp_path))
    root = compile_cache._root()
    assert root.stat().st_mode & 0o777 == 0o700
    root.chmod(0o777)
    with pytest.warns(UserWarning, match="open to others"):
        assert compile_cache._root() is None


def test_processors_with_other_instructions_have_other_folders(tmp_path, monkeypatch):
    def folder(flags, speed):
        (tmp_path / "info").write_text(f"cpu MHz\t: {speed}\nflags\t: {flags}\n")
        return compile_cache._processor()

    monkeypatch.setattr(compile_cache, "_CPU_INFO", tmp_path / "info")
    assert folder("sse avx2", 900) == folder("sse avx2", 3000) != folder("sse avx2 avx512f", 900)


@pytest.mark.slow
def test_a_command_reuses_programs_until_the_users_module_changes(tmp_path):
    inherited = {key: value for key, value in os.environ.items() if "JAX_COMPILATION" not in key}
    environment = inherited | {"JAXCD_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(out, factor, *words):
        (tmp_path / "own.py").write_text(RULE.format(factor=factor))
        line = f"-m jaxcd.run rule=own.Mine problem=averaging n=12 seeds=2 steps=20 out={out}"
        words = [sys.executable, *line.split(), *words]
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout.count("Of 2 runs")) == (0, 1), done.stderr
        assert (tmp_path / out / "figures/convergence_vectors.pdf").exists()
        programs = {path: path.stat().st_ino for path in tmp_path.glob("programs/*/*.program")}
        return jaxcd.load(tmp_path / out).runs["final_gap"].tolist(), programs

    first, programs = run("first", 0.5)
    assert programs
    assert run("again", 0.5) == (first, programs)
    changed, more = run("changed", 0.25)
    assert changed != first
    assert len(more) > len(programs)
    assert run("off", 0.125, "compile_cache=false")[1] == more
