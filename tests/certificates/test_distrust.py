"""Whatever a certificate stores is untrusted: no edit may make a false one verify."""

import copy
import json
from functools import cache

import numpy as np
import pytest
from helpers import PLANE, PLANE_JSR, ROOT, runs_of
from hypothesis import given, settings
from hypothesis import strategies as st

import blackbox_jsr as bj
from blackbox_jsr.certificates import document
from blackbox_jsr.common import files
from blackbox_jsr.proof.claims.base import Claim

FACTORS = [0, -1, 0.5, 0.999, 2, 1e-8, 1e-30, 1e-160, 1e-300, 1e-322, 1e8, 1e160, 1e300]


@cache
def issued(kind):
    noise = 0.0 if kind.startswith("exact") else 0.02 if kind == "majority" else 1e-3
    drive = np.array([[1.0], [0.5]]) if kind == "inputs" else None
    runs, labels, inputs = runs_of(
        PLANE, 60 if kind == "majority" else 12, 3, noise=noise, drive=drive
    )
    stated = {"labels": labels if "labelled" in kind else None, "inputs": inputs, "noise": noise}
    log = bj.Log(runs.round(4) if "rounded" in kind else runs, 2, **stated)
    fields = json.loads(bj.certify(log).to_json())
    assert fields["upper"] < 1.2
    return log, fields


def places(node, path=()):
    """Of every number, and of every array of numbers."""
    if isinstance(node, dict):
        return [place for key in node for place in places(node[key], (*path, key))]
    if isinstance(node, list) and node and isinstance(node[0], dict):
        return [place for key, item in enumerate(node) for place in places(item, (*path, key))]
    return [path] if isinstance(node, list | float) or type(node) is int else []


def edit(node, path, factor, rng):
    for key in path[:-1]:
        node = node[key]
    values = np.array(node[path[-1]])
    chosen = rng.random(values.shape) < rng.choice([0.3, 1])
    with np.errstate(all="ignore"):
        if values.dtype.kind == "i":
            changed = np.where(chosen, rng.integers(values.max() + 2, size=values.shape), values)
        else:
            changed = np.nan_to_num(np.where(chosen, values * factor, values))
    node[path[-1]] = changed.tolist()


@settings(max_examples=600)
@given(
    st.sampled_from(["exact", "exact labelled", "hidden", "labelled", "majority", "inputs"]),
    st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3),
    st.sampled_from([1, 0.5, 2]),
    st.integers(0, 10**6),
)
def test_a_certain_claim_holds_the_jsr_whatever_its_numbers(kind, factors, lie, seed):
    (log, fields), rng = issued(kind), np.random.default_rng(seed)
    claim = copy.deepcopy(fields["claims"][0])
    every = places(claim)
    for path in (path for path in every if path[-1] in ("centre", "centres", "rate")):
        node = claim  # a consistent lie about the modes, for the other edits to cover up
        for key in path[:-1]:
            node = node[key]
        node[path[-1]] = (lie * np.array(node[path[-1]])).tolist()
    for factor in factors:
        name = every[rng.integers(len(every))][-1]
        for path in (path for path in every if path[-1] == name):
            edit(claim, path, factor, rng)
    try:
        with np.errstate(all="ignore"):
            finding = files.decode(Claim, claim, "claim").evaluate(log)
    except (ValueError, ArithmeticError, LookupError, TypeError):  # verify refuses these
        return
    assert finding.lower <= PLANE_JSR <= finding.upper


def verify(tmp_path, fields, log):
    body = {key: fields[key] for key in fields.keys() - {"format", "version"}}
    (tmp_path / "edited.json").write_text(
        json.dumps(fields | {"checksum": document.checksum(body)})
    )
    return bj.Certificate.load(tmp_path / "edited.json").verify(log)


@pytest.mark.parametrize("side", ["before", "after", None])
@pytest.mark.parametrize("absolute", [[0.0, 0.0], [5e-5, 1e-6], [5e-5]])
def test_the_allowance_for_rounding_is_recomputed(side, absolute, tmp_path):
    log, fields = copy.deepcopy(issued("exact rounded labelled"))
    assert verify(tmp_path, fields, log).upper < 1
    digits = {"absolute": absolute, "relative": [0.0] * len(absolute)}
    fields["allowance"]["rounding"] = side and fields["allowance"]["rounding"] | {side: digits}
    with pytest.raises(bj.VerificationError, match="rounded by more"):
        verify(tmp_path, fields, log)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda fields: {"assumptions": fields["assumptions"][:-1]}, "leaves out.*labels"),
        (lambda fields: {"assumptions": [*fields["assumptions"], "or nothing"]}, "do not rest"),
        (lambda fields: {"method": "by proof"}, "names the method"),
        (lambda fields: {"rate": 0.1}, "rate"),
    ],
)
def test_what_is_printed_must_follow_from_the_claims(change, complaint, tmp_path):
    log, fields = issued("labelled")
    with pytest.raises(bj.VerificationError, match=complaint):
        verify(tmp_path, fields | change(fields), log)


def stored(name):
    path = ROOT / "tests" / "fixtures" / name
    log = bj.load_log(path.with_suffix("").with_suffix(".npz"))
    return log, json.loads(path.read_text())


@pytest.mark.parametrize("name", ["format-3/outputs.labelled.json", "format-5/rounded.sums.json"])
def test_a_rule_of_the_second_release_is_for_its_format_alone(name, tmp_path):
    log, fields = stored(name)
    fields["claims"][0]["structured"] = False
    with pytest.raises(bj.VerificationError, match="only format 2"):
        verify(tmp_path, fields, log)
    with pytest.raises(bj.InputError, match="format 2 did not have"):
        verify(tmp_path, fields | {"version": 2}, log)


def test_the_estimate_for_lost_digits_is_for_earlier_formats_alone(tmp_path):
    log, fields = stored("release-0.3.0/decimals.labelled.json")
    fields["allowance"]["rounding"] = None
    with pytest.raises(bj.VerificationError, match="rounded by more"):
        verify(tmp_path, fields | {"version": 5}, log)


def test_a_note_does_not_excuse_a_wrong_verdict_of_the_first_release(tmp_path):
    folder = ROOT / "tests" / "fixtures" / "release-0.1.0" / "wrong"
    fields = json.loads((folder / "odds.json").read_text()) | {"notes": ["It is rounded."]}
    with pytest.raises(bj.VerificationError, match="was corrected"):
        verify(tmp_path, fields, bj.load(folder / "odds.npz"))


@pytest.mark.parametrize("pole", [1 - 1e-7, 1 + 1e-7, 1 - 1e-10])
def test_a_bound_may_be_looser_but_hardly_tighter_beside_its_distance_from_one(pole, tmp_path):
    log = bj.Log(np.pi * pole ** np.arange(50), 1)
    fields, margin = json.loads(bj.certify(log).to_json()), abs(1 - pole)
    for end, outward in ("upper", 1), ("lower", -1):
        for share in 0.5, -1e-5:
            verify(tmp_path, fields | {end: fields[end] + outward * share * margin}, log)
        with pytest.raises(bj.VerificationError, match=f"states {end}"):
            verify(tmp_path, fields | {end: fields[end] - outward * 0.01 * margin}, log)
