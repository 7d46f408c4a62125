import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import random_system
from helpers import STABLE

import blackbox_jsr as bj


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_compare_gives_one_row_for_each_run(tmp_path):
    box = bj.MatrixSampler(STABLE)
    result = bj.compare(
        box,
        templates=["quadratic", bj.SOS(2, 10)],
        bounds=["sensitivity", "kenanian"],
        samples=[5, 200],
        seeds=[3, 4],
    )
    result.to_csv(tmp_path / "rows.csv")
    table = (
        pd.read_csv(tmp_path / "rows.csv")
        .set_index(["template", "bound", "samples", "seed"])
        .sort_index()
    )
    assert len(table) == len(result.rows) == 3 * 2 * 2
    direct = bj.certify(box.draw(200, rng=4), template=bj.SOS(2, 10), bound="sensitivity")
    assert table.upper["sos:2, C=10", "sensitivity", 200, 4] == pytest.approx(direct.upper)
    assert "skipped: Kenanian" in repr(result)
    ax = result.plot(plt.subplots()[1])
    assert ax.get_legend_handles_labels()[1] == [
        "sensitivity (quadratic)",
        "kenanian (quadratic)",
        "sensitivity (sos:2, C=10)",
    ]
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), [np.nan, table.upper["quadratic", "sensitivity", 200].median()]
    )


def test_compare_on_a_record_and_on_nothing(data):
    assert [row["samples"] for row in bj.compare(data, samples=[50, 600], seeds=1).rows] == [
        50,
        600,
    ]
    with pytest.raises(bj.InputError, match="nothing to compare"):
        bj.compare(data, templates="sos:2", bounds="kenanian")


@pytest.mark.parametrize(
    "method",
    [{}, {"template": "sos:2"}, {"template": "polyhedral"}, {"certifier": "adaptive"}],
    ids=str,
)
@pytest.mark.parametrize(("n", "plane"), [(2, (0, 1)), (3, (2, 0))])
def test_the_level_set_is_where_the_function_is_one(method, n, plane):
    result = bj.certify(bj.MatrixSampler(random_system(n, 2, seed=0)), samples=400, rng=0, **method)
    ax = plt.subplots()[1]
    assert result.plot(ax=ax, plane=plane) is ax
    gauges = {
        line.get_label(): result.lyapunov(line.get_xydata() @ np.eye(n)[list(plane)])
        for line in ax.lines
    }
    np.testing.assert_allclose(gauges["ν = 1"], 1)
    np.testing.assert_allclose(gauges["initial states"], 1)
    assert 0 < gauges["their images"].max() <= result.upper * 1.02


def test_the_bracket_by_round():
    result = bj.certify(
        bj.MatrixSampler(STABLE / 0.8, noise=0.01), samples=200, rng=0, certifier="sequential"
    )
    lines = {line.get_label(): line.get_xydata().tolist() for line in result.plot_rounds().lines}
    assert lines["upper"] == [[one.samples, one.upper] for one in result.rounds]
    assert len(lines["lower"]) == len(result.rounds) > 1


def test_what_cannot_be_drawn_is_explained(data, monkeypatch):
    with pytest.raises(bj.InputError, match="two of the 1 states"):
        bj.certify(bj.MatrixSampler([[[0.5]]]), samples=20, rng=0).plot()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(bj.JSRError, match=r"blackbox-jsr\[plot\]"):
        bj.certify(data).plot()
