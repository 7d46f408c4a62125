"""A certificate stores what its searches chose, so `verify` repeats none of them."""

import json

import numpy as np
import pytest
from helpers import PLANE, ROOT, runs_of

import blackbox_jsr as bj
from blackbox_jsr.bounds import for_logs
from blackbox_jsr.certificates import document
from blackbox_jsr.data import log as log_module
from blackbox_jsr.data.rows import Stack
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
    log = log.replace(input_scales=8 * log.input_scales)
    assert verify(fields, log, tmp_path).lower == pytest.approx(fields["lower"], rel=1e-9)


def windows(fields):
    return fields["claims"][0]["bound"]["settings"]["evidence"]["fields"]


@pytest.mark.parametrize(
    ("name", "place", "change", "cause"),
    [
        ("slow", lambda f: f["coordinates"], {"input_scales": [0.3]}, "power of two"),
        ("slow", lambda f: f["coordinates"], {"input_scales": [2.0**100]}, "size of the states"),
        ("slow", lambda f: f["coordinates"], {"input_scales": [2.0**-100]}, "size of the states"),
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


def driven(steps, modes=PLANE):
    rng = np.random.default_rng(0)
    labels, inputs = rng.integers(2, size=steps), rng.normal(size=(steps, 1))
    states = [np.ones(len(modes[0]))]
    for label, value in zip(labels, inputs, strict=True):
        states.append(modes[label] @ states[-1] + value * np.arange(1, len(modes[0]) + 1))
    return np.array(states), inputs, labels


def test_no_gain_may_drive_an_input_that_never_moved(tmp_path):
    states, inputs, labels = driven(60)
    log = bj.Log(states, inputs=np.hstack([inputs, 0 * inputs]), labels=labels)
    fields = json.loads(bj.design_feedback(log).certificate.to_json())
    assert verify(fields, log, tmp_path).upper < 1
    fields["claims"][0]["gain"][1] = [1e-120, 0.0]
    with pytest.raises(bj.VerificationError, match="the data gives inf"):
        verify(fields, log, tmp_path)


def test_under_random_noise_only_the_pilot_chooses_the_stacked_outputs(monkeypatch, tmp_path):
    states, inputs, labels = driven(2500, 0.25 * np.random.default_rng(1).normal(size=(2, 3, 3)))
    outputs = states[:, :2] + 1e-6 * np.random.default_rng(2).normal(size=(2501, 2))

    def log():
        return bj.Log.from_outputs(outputs, order=3, inputs=inputs, labels=labels, noise_std=1e-6)

    honest = json.loads(bj.certify(log(), bound="instruments").to_json())
    assert verify(honest, log(), tmp_path).unverified == ()
    with monkeypatch.context() as patch:
        patch.setattr(log_module, "choose_stack", lambda *_: Stack((0, 1, 2), (0, 0, 0)))
        other = json.loads(bj.certify(log(), bound="instruments").to_json())
    assert other["upper"] < 1
    with pytest.raises(bj.VerificationError, match="those of the pilot"):
        verify(other | {"assumptions": honest["assumptions"]}, log(), tmp_path)


def test_one_certificate_computes_its_regions_once():
    calls = []

    class Counting(bj.LabelledBound):
        def regions(self, log, centres, risk):
            calls.append(risk)
            return super().regions(log, centres, risk)

    runs, labels, _ = runs_of(PLANE, 10, 5)
    assert bj.certify(bj.Log(runs.round(6), labels=labels), bound=Counting()).verdict == "stable"
    assert len(calls) == 1


def test_a_dither_that_only_format_2_trusts_is_reported():
    folder = FOLDER.parent / "release-0.2.0"
    certificate = bj.Certificate.load(folder / "dithered.certain.json")
    (caveat,) = certificate.verify(bj.load_log(folder / "dithered.npz")).unverified
    assert "follows the state" in caveat
