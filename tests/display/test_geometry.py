"""Where things stand in a figure once it is drawn."""

import io
import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayessurv as bs
from tests.support import censored, close, counted_compilations

TIME, EVENT = np.arange(1.0, 9), np.array([1, 0, 1, 1, 0, 1, 1, 0])
KM = bs.kaplan_meier(TIME, EVENT)
LONG = ["Levamisole plus fluorouracil, after resection (n=4)", "Observation " * 4]


def grouped(names=("a", "b"), weight=1):
    return bs.kaplan_meier(TIME, EVENT, group=list(names) * 4, weights=np.full(8, weight))


def counts_by_position(ax):
    """The counts as a reader takes them: by the time that stands above each."""
    ax.figure.canvas.draw()
    cells = [text for text in ax.texts if text.get_text().isdigit()]
    centres = [text.get_window_extent().get_points().mean(axis=0) for text in cells]
    times = ax.transData.inverted().transform(centres)[:, 0].round(2)
    return dict(zip(times, (int(text.get_text()) for text in cells), strict=True))


def test_the_table_follows_ticks_limits_and_size():
    ax = KM.plot(at_risk=True)
    ax.set_xticks([0, 1, 3, 5, 7])
    assert counts_by_position(ax) == {0: 8, 1: 8, 3: 6, 5: 4, 7: 2}
    ax.set_xlim(2, 6)
    assert counts_by_position(ax) == {3: 6, 5: 4}
    ax = KM.plot(at_risk=True)
    wide = counts_by_position(ax)
    ax.figure.set_size_inches(2, 3)
    narrow = counts_by_position(ax)
    assert narrow == {t: np.sum(t <= TIME) for t in ax.get_xticks()} and len(narrow) < len(wide)
    assert counts_by_position(pickle.loads(pickle.dumps(ax))) == narrow
    ax.set_xticks([])
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["At risk"]


def test_the_first_picture_after_a_change_is_already_right():
    ax = KM.plot(plt.subplots()[1], at_risk=True)
    ax.set_xticks([1, 3])
    fresh = KM.plot(plt.subplots()[1], at_risk=[1, 3])
    for each in (ax, fresh):
        each.figure.canvas.draw()
    np.testing.assert_array_equal(ax.figure.canvas.buffer_rgba(), fresh.figure.canvas.buffer_rgba())


def test_given_times_become_the_ticks():
    ax = KM.plot(at_risk=np.array([9, 0, 2.5]))
    assert counts_by_position(ax) == {0: 8, 2.5: 6, 9: 0}
    assert ax.get_xticks().tolist() == [0, 2.5, 9]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
@pytest.mark.parametrize("inches", [3.5, 7])
@pytest.mark.parametrize(("names", "weight"), [("ab", 1), (LONG, 1), (["6-MP", "control"], 10**7)])
def test_the_table_is_inside_the_figure_and_nothing_touches(layout, inches, names, weight):
    figure, ax = plt.subplots(figsize=(inches, 3.2), layout=layout)
    grouped(names, weight).plot(ax, at_risk=True)
    figure.savefig(io.BytesIO())
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) >= 7
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    boxes.append(ax.xaxis.get_tightbbox())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert ax.bbox.width > 0.6 * figure.bbox.width and ax.bbox.height > 0.3 * figure.bbox.height


def test_crowded_ticks_lose_columns_rather_than_legibility():
    ax = grouped(weight=10**7).plot(plt.subplots(figsize=(3.5, 3))[1], at_risk=np.arange(17) / 2)
    assert 3 < len(counts_by_position(ax)) < 17
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_table_clears_the_panel_below_and_takes_a_twin_along():
    figure, (upper, lower) = plt.subplots(2, figsize=(7, 7))
    grouped().plot(upper, at_risk=True)
    KM.plot(upper, at_risk=True, label="all")
    twin = upper.twinx()
    for change in (lambda: None, figure.tight_layout):
        change()
        figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
        figure.canvas.draw()
        assert min(text.get_window_extent().y0 for text in upper.texts) > lower.bbox.y1
        assert twin.bbox.bounds == upper.bbox.bounds
    assert [t.get_text() for t in upper.texts if t.get_text().isalpha()] == ["a", "b", "all"]


def test_long_labels_leave_the_axes_their_width():
    figure, ax = plt.subplots(figsize=(3.5, 3), layout="constrained")
    grouped(LONG).plot(ax).figure.canvas.draw()
    assert ax.get_legend().get_window_extent().width < ax.bbox.width > 0.7 * figure.bbox.width


def test_a_plot_starts_where_observation_starts():
    late = bs.kaplan_meier(TIME + 60, EVENT, entry=[60, 60, 60, 61, 62, 63, 64, 65])
    assert counts_by_position(late.plot(at_risk=[60, 61, 62])) == {60: 3, 61: 3, 62: 3}
    weightless = bs.kaplan_meier(TIME, EVENT, weights=[0] + [1] * 7)
    for curve, start in [
        (late, 60),
        (late.conditional(62.5), 62.5),
        (late.remaining_life(62.5), 0),
        (KM.conditional(1.5), 1.5),
        (bs.Exponential(0.1).conditional(5), 5),
        (weightless, 0),
        (bs.kaplan_meier([0, 0]), 0),
    ]:
        ax = curve.plot()
        assert ax.get_xlim()[0] == start == ax.lines[0].get_xdata()[0]
    with pytest.raises(ValueError, match="starts at 60"):
        late.plot(until=10)


@pytest.mark.parametrize("rate", [0.01, 10])
def test_a_parametric_curve_keeps_the_datas_range(rate):
    law, alone = bs.Exponential(rate), KM.plot().get_xlim()
    ax = law.plot(KM.plot())
    assert ax.get_xlim() == alone and ax.lines[-1].get_xdata()[-1] == 8
    assert KM.plot(law.plot()).get_xlim() == alone
    assert law.plot(KM.plot(), until=20).get_xlim()[1] > 20
    ax.set_xlim(1, 30)
    assert law.plot(ax).get_xlim() == (1, 30) and ax.lines[-1].get_xdata()[-1] == 30


def test_dense_marks_thin_out_and_the_tail_keeps_its_steps():
    km = bs.kaplan_meier(*censored(0, 20_000))
    line, marks = km.plot(interval=None).lines
    assert 40 < len(marks.get_xdata()) <= 80
    assert np.isin(marks.get_xdata(), km.table.time[km.table.censored > 0]).all()
    close(marks.get_ydata(), km.survival(marks.get_xdata()))
    assert np.isin(np.unique(km.table.time)[-5:], line.get_xdata()).all()


def test_failure_is_survival_upside_down():
    up, down = KM.plot(kind="failure"), KM.plot()
    for ours, theirs in zip(up.lines, down.lines, strict=True):
        close(ours.get_ydata(), 1 - theirs.get_ydata())
    shaded = [np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]) for ax in (up, down)]
    close(shaded[0], 1 - shaded[1][::-1])
    assert up.get_ylim()[0] == 0 and "failure" in up.get_ylabel()


@pytest.mark.parametrize("colors", [["red", "navy"], {"b": "navy", "a": "red", "c": "pink"}])
def test_a_colour_for_each_group(colors):
    ax = grouped().plot(colors=colors, censorings=False, at_risk=True)
    assert [line.get_color() for line in ax.lines] == ["red", "navy"]
    assert [t.get_color() for t in ax.texts if t.get_text() in "ab"] == ["red", "navy"]


def test_single_draws_are_draws():
    resamples = bs.bootstrap(TIME, EVENT, draws=20, seed=0)
    mean, *singles = resamples.plot(draws=4, censorings=False).lines
    close([line.get_ydata() for line in singles], resamples.survival(mean.get_xdata())[::5])
    with pytest.raises(ValueError, match="only 20"):
        resamples.plot(draws=21)


@pytest.mark.long
def test_a_conditional_posterior_draws_for_the_plot():
    posterior = bs.DirichletProcess(bs.Exponential(0.1)).posterior(TIME, EVENT).conditional(0.5)
    ax = posterior.plot(draws=3, interval=None, guess=False)
    t = ax.lines[0].get_xdata()
    close([line.get_ydata() for line in ax.lines[1:]], posterior.sample(t, 3, 0).survival(t))
    assert ax.get_xlim()[0] == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colors": ["red"]}, "1 for 2 curves"),
        ({"colors": {"a": "red"}}, "label 'b'"),
        ({"colors": "red"}, "either color="),
        ({"colors": ["red", "blue"], "color": "red"}, "either color="),
        ({"draws": 3}, "bootstrap"),
        ({"draws": -1}, "whole number"),
        ({"at_risk": []}, "empty"),
        ({"at_risk": [-1]}, "negative"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_made(options, message):
    with pytest.raises(ValueError, match=message):
        grouped().plot(**options)
    assert not plt.get_fignums()


def test_counts_marks_and_knots_compile_nothing():
    km = bs.kaplan_meier(*censored(0, 400))
    km.survival(np.zeros(400))
    km.plot(interval=None, censorings=False)
    with counted_compilations() as found:
        km.plot(interval=None, at_risk=True).figure.canvas.draw()
    assert not found
