"""The digests of rules that stored `compare(out=)` folders hold.

If one of these tests fails, existing folders no longer extend. Give the stored name or layout in
`jaxcd/sweep/fingerprint.py`, and do not update the digest.
"""

import json
from pathlib import Path

import optax

from jaxcd import rules
from jaxcd.sweep.fingerprint import fingerprint

# Each key is a rule's name, followed by its arguments in JSON.
STORED = json.loads((Path(__file__).parents[1] / "stored/rule_fingerprints.json").read_text())


def test_built_in_rules_keep_their_digests():
    def digest(call):
        name, arguments = call.split(" ", 1)
        return fingerprint(getattr(rules, name)(**json.loads(arguments)))

    assert {call: digest(call) for call in STORED} == STORED


def test_rules_with_a_users_function_keep_their_digests():
    assert fingerprint(rules.choco(compressor=lambda x, key: (x, 3))) == "b679a151cddc4f24"
    assert fingerprint(rules.dgd(schedule=optax.constant_schedule(1.0))) == "e0440d54ef86a1b2"
    assert fingerprint(rules.dsgd(optimizer=optax.adam(0.1))) == "5229c56fe2ad101f"
    assert fingerprint(rules.pairing(lambda candidates, draw: 0)) == "4fa595d7b81b6630"
