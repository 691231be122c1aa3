import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.display import plots, tables
from tests.support import censored, close

ODD = ["$a$ <b>&", "=1+1", "_c"]


def test_steps_marks_and_shading():
    km = bs.kaplan_meier(bs.datasets.kaplan_meier_toy())
    ax = km.plot()
    steps, marks = ax.lines
    assert steps.get_drawstyle() == "steps-post"
    close(steps.get_ydata(), km.survival(steps.get_xdata()))
    close(marks.get_xydata(), [[1, 7 / 8], [2.7, 7 / 8], [7, 0.525], [12.1, 0.2625]])
    close(ax.collections[0].get_paths()[0].vertices[:, 1].min(), km.interval(12)[0])
    assert ax.get_xlim()[0] == 0 and ax.get_xlim()[1] > 12.1
    close(km.plot(kind="cumulative_hazard").lines[0].get_ydata()[-1], -np.log(0.2625))
    hazard = bs.smooth(km).plot(ax=plt.subplots()[1], kind="hazard").lines[0]
    close(hazard.get_ydata(), bs.smooth(km).hazard(hazard.get_xdata()))


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_the_at_risk_table_counts_just_before_each_tick_under_late_entry():
    time, entry = np.array([2, 4, 4, 7, 10]), np.array([0, 0, 2, 4, 5])
    ax = bs.kaplan_meier(time, entry=entry).plot(at_risk=True)
    counts = {text.xy[0]: int(text.get_text()) for text in ax.texts if text.get_text().isdigit()}
    assert counts == {t: np.sum((entry < (t or 1e-9)) & (t <= time)) for t in ax.get_xticks()}
    assert len(counts) > 3


def test_group_names_stay_text():
    km = bs.kaplan_meier([1, 2, 3], group=ODD)
    ax = km.plot(at_risk=True)
    ax.figure.canvas.draw()
    legend = [text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()]
    assert legend == [r"\$a\$ <b>&", "=1+1", "_c"]
    assert [line.get_color() for line in ax.lines] == list(plots.PALETTE[:3])
    assert "&lt;b&gt;&amp;" in km._repr_html_()
    assert "$a$" not in km._repr_html_()
    assert tables.as_csv({"group": ODD[1:], "x": [-1.5, 2]}) == "group,x\n'=1+1,-1.5\n_c,2.0\n"


def test_a_large_batch_is_one_line_and_its_spread():
    ax = bs.kaplan_meier(*censored(0, (500, 20))).plot()
    assert (len(ax.lines), len(ax.collections)) == (1, 1)
    assert "500 curves" in ax.get_legend().get_texts()[0].get_text()


def test_a_posterior_shows_its_guess():
    ax = bs.GammaProcess(bs.Exponential(0.1)).posterior([1, 2]).plot(interval=None)
    close(ax.lines[-1].get_ydata(), np.exp(-0.1 * ax.lines[-1].get_xdata()))
    with pytest.raises(ValueError, match="kind must be"):
        bs.Exponential(1.0).plot(kind="odds")
