"""The papers to cite for the built-in rules that ran, as BibTeX."""

import collections
import re
from collections.abc import Iterable, Iterator
from importlib import resources

from jaxcd.results.records import JobRecord

_SETWISE, _BIANCHI = "costantini2025setwise", "bianchi2016coordinate"
_OURS = "which is jaxcd's own: it builds on this paper, and is not from it"
_BASELINE = "an older method that this paper describes as a baseline"

# Each rule's keys in `assets/papers.bib`, and what to know before citing each.
RULES: dict[str, dict[str, str]] = {
    "su": {"costantini2022pick": "", _SETWISE: ""},
    "sgs": {"costantini2022pick": "", _SETWISE: ""},
    "sl": {_SETWISE: ""},
    "sgsl": {_SETWISE: ""},
    "sel": {_SETWISE: ""},
    "sgsel": {_SETWISE: ""},
    "sgsc": {_SETWISE: _OURS},
    "sgsq": {_SETWISE: _OURS},
    "sgsa": {_SETWISE: _OURS, "hendrikx2019accelerated": _OURS, "lu2018greedy": _OURS},
    "pairing": {_SETWISE: _OURS},
    "walkman": {"mao2020walkman": ""},
    "tokens": {"hendrikx2023token": ""},
    "esdacd": {"hendrikx2019accelerated": ""},
    "ssda": {"scaman2017optimal": ""},
    "msda": {"scaman2017optimal": ""},
    "opapc": {"kovalev2020optimal": ""},
    "gossip": {"boyd2006gossip": ""},
    "heavy_ball": {"loizou2018gossip": ""},
    "dapd": {_BIANCHI: ""},
    "dadmm": {_BIANCHI: ""},
    "dgd": {
        "nedic2009subgradient": "which mixes after the gradient step and not before it",
        _BIANCHI: _BASELINE,
    },
    "abg": {_BIANCHI: _BASELINE},
    "pwg": {_BIANCHI: _BASELINE},
    "extra": {"shi2015extra": "", "shi2015proximal": "if there is a non-smooth term (PG-EXTRA)"},
    "gradient_tracking": {"nedic2017geometric": ""},
    "nids": {"li2019nids": "", "yuan2019diffusion": "if there is no non-smooth term"},
    "proxskip": {"mishchenko2022proxskip": ""},
    "dsgd": {
        "lian2017decentralized": "",
        "koloskova2020unified": "",
        "stich2019local": "if it takes several local steps",
    },
    "dsgt": {"pu2021tracking": ""},
    "gt_saga": {"xin2020variance": ""},
    "adpsgd": {"lian2018asynchronous": ""},
    "choco": {"koloskova2019choco": ""},
    "lead": {"liu2021lead": ""},
    "push_sum": {"nedic2015directed": "if it takes gradient steps", "kempe2003gossip": ""},
    "push_diging": {"nedic2017geometric": ""},
    "push_pull": {"pu2021pushpull": ""},
    "pairwise": {"reddi2015constraints": "of whose selections only the uniform one is from it"},
}
COMPRESSORS = {
    "top_k": "stich2018sparsified",
    "rand_k": "stich2018sparsified",
    "qsgd": "alistarh2017qsgd",
    "qsgd_max": "alistarh2017qsgd",
    "sign": "karimireddy2019feedback",
}
ESTIMATORS = {"saga": "defazio2014saga"}
# These rules all track the gradient, and each is the published method for one estimator.
_TRACKING = {"full": "gradient_tracking", "minibatch": "dsgt", "saga": "gt_saga"}
# `compare` stores only the arguments that were given.
DEFAULT_COMPRESSORS = {"choco": "top_k", "lead": "qsgd_max"}


def entries() -> dict[str, str]:
    """Returns the text of every BibTeX entry, by its key."""
    text = (resources.files("jaxcd.report") / "assets" / "papers.bib").read_text("utf-8")
    return {found[1]: found[0] for found in re.finditer(r"(?ms)^@\w+\{(\w+),$.*?^\}$", text)}


def bibtex(jobs: Iterable[JobRecord]) -> str:
    """Returns the jobs' papers, each once, under comments that say what it is cited for."""
    comments: dict[str, str] = collections.defaultdict(str)
    for key, purpose in dict.fromkeys(each for job in jobs for each in _citations(job)):
        comments[key] += f"% For {purpose}.\n"
    texts = entries()
    return "\n".join(f"{comment}{texts[key]}\n" for key, comment in comments.items())


def _citations(job: JobRecord) -> Iterator[tuple[str, str]]:
    """Yields the key of each of a job's papers, and what it is cited for."""
    # In `compare` a job's `rule` is whatever its user called it.
    rule, _, arguments = job.setting.get("rule.built_as", job.rule).partition(" (")
    for key, remark in RULES.get(rule, {}).items():
        yield key, f"{rule}, {remark}" if remark else rule
    text = f"estimator={job.setting.get('rule.estimator')} {arguments}"
    if rule in RULES and (estimator := re.search(r"\bestimator=(full|minibatch|saga)\b", text)):
        kind = estimator[1]
        if kind in ESTIMATORS:
            yield ESTIMATORS[kind], f"the estimator {kind}"
        if rule in _TRACKING.values() and rule != _TRACKING[kind]:
            for key in RULES[_TRACKING[kind]]:
                yield key, f"{rule} with the estimator {kind}"
    if rule in DEFAULT_COMPRESSORS:
        given = re.search(r"\bcompressor=([^,)]+)", arguments)
        kind = given[1] if given else DEFAULT_COMPRESSORS[rule]
        if (kind := job.setting.get("rule.compressor", kind)) in COMPRESSORS:
            yield COMPRESSORS[kind], f"the compressor {kind}"
