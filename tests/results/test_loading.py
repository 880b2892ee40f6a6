"""`Sweep` is a dataclass whose fields and constructor are public."""

import copy
import dataclasses

import pandas as pd
import pytest

import jaxcd
from jaxcd import results
from tests.results.test_format import STORED

FIELDS = ["summary", "runs", "traces", "details", "edges", "edge_counts", "manifest"]


@pytest.fixture(scope="module")
def sweep():
    return jaxcd.load(STORED.with_name("format_3"))


@pytest.mark.parametrize("kind", [jaxcd.Sweep, results.Sweep])
def test_a_sweep_is_built_from_its_public_fields(sweep, kind):
    assert [field.name for field in dataclasses.fields(kind)] == [*FIELDS, "_stored"]
    values = {name: getattr(sweep, name) for name in FIELDS}
    for built in kind(**values), kind(*values.values()):
        assert all(getattr(built, name) is value for name, value in values.items())
        assert str(built) == repr(sweep)


def test_replacing_a_table_keeps_the_rest(sweep):
    summary = sweep.summary.assign(note="mine")
    changed = dataclasses.replace(sweep, summary=summary)
    assert changed.summary is summary
    assert changed.verdict == jaxcd.Sweep.of(changed).verdict == sweep.verdict
    assert jaxcd.Sweep.of(changed).summary is summary
    pd.testing.assert_frame_equal(changed.curves, sweep.curves)


@pytest.mark.usefixtures("no_figures")
def test_replaced_fields_are_what_is_saved(sweep, tmp_path):
    manifest = copy.deepcopy(sweep.manifest) | {"command": "mine"}
    summary = sweep.summary.assign(note="mine")
    dataclasses.replace(sweep, manifest=manifest, summary=summary).save(tmp_path / "out")
    assert jaxcd.load(tmp_path / "out").manifest == manifest
    assert set(pd.read_csv(tmp_path / "out/summary.csv")["note"]) == {"mine"}
