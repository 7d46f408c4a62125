"""A certificate stores what its searches chose, so `verify` repeats none of them."""

import json

import numpy as np
import pytest
from helpers import PLANE, ROOT, runs_of

import blackbox_jsr as bj
from blackbox_jsr.bounds import for_logs
from blackbox_jsr.certificates import document
from blackbox_jsr.data import log as log_module
from blackbox_jsr.proof.logs.summed_steps import WindowEvidence

FOLDER = ROOT / "tests" / "fixtures" / "format-6"


def stored(name):
    (path,) = FOLDER.glob(f"{name}.*.json")
    return json.loads(path.read_text()), bj.load_log(FOLDER / f"{name}.npz")


def verify(fields, log, folder):
    body = {key: value for key, value in fields.items() if key not in ("format", "version")}
    (folder / "edited.json").write_text(json.dumps(fields | {"checksum": document.checksum(body)}))
    return bj.Certificate.load(folder / "edited.json").verify(log)


@pytest.mark.parametrize("name", ["slow", "outputs", "followed"])
def test_the_searches_can_change(name, monkeypatch, tmp_path):
    fields, log = stored(name)
    monkeypatch.delattr(log_module, "choose_stack")
    monkeypatch.setattr(for_logs, "best_windows", lambda *_: WindowEvidence(np.eye(2), (0, 0)))
    monkeypatch.delattr(for_logs, "labelled_evidence")
    log = log.replace(input_scales=np.array([2.0**20]))
    assert verify(fields, log, tmp_path).lower == pytest.approx(fields["lower"], rel=1e-9)


def windows(fields):
    return fields["claims"][0]["bound"]["settings"]["evidence"]["fields"]


@pytest.mark.parametrize(
    ("name", "place", "change", "cause"),
    [
        ("slow", lambda f: f["coordinates"], {"input_scales": [0.3]}, "power of two"),
        ("slow", lambda f: f["coordinates"], {"input_scales": []}, "do not match"),
        ("slow", lambda f: f["coordinates"], {"delays": [0], "sources": [0]}, "do not match"),
        ("slow", windows, {"windows": [16, 8]}, "windows"),
        ("outputs", lambda f: f["coordinates"], {"delays": [0, 0, 2]}, "stacked outputs"),
        ("outputs", lambda f: f["coordinates"], {"delays": [0, 0], "sources": [0, 1]}, "stacked"),
        ("followed", lambda f: f["claims"][0], {"withheld": []}, "follows the state"),
    ],
)
def test_a_choice_that_the_proof_does_not_allow_is_refused(name, place, change, cause, tmp_path):
    fields, log = stored(name)
    place(fields).update(change)
    with pytest.raises(bj.JSRError, match=cause):
        verify(fields, log, tmp_path)


def test_one_certificate_computes_its_regions_once():
    calls = []

    class Counting(bj.LabelledBound):
        def regions(self, log, centres, risk):
            calls.append(risk)
            return super().regions(log, centres, risk)

    runs, labels, _ = runs_of(PLANE, 10, 5)
    assert bj.certify(bj.Log(runs.round(6), labels=labels), bound=Counting()).verdict == "stable"
    assert len(calls) == 1
