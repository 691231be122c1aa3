import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close

GEHAN, COLON = bs.datasets.gehan(), bs.datasets.colon()
PRIOR = bs.DirichletProcess(bs.Exponential(1 / 20), 2)


def test_a_one_sided_limit_puts_the_whole_tail_on_its_side():
    posterior = PRIOR.posterior(np.arange(1.0, 11))
    beyond = 2 * np.exp(-4.5 / 20) + 6
    law = stats.beta(beyond, 12 - beyond)
    close(posterior.interval(4.5, 0.9, side="lower"), [law.ppf(0.1), 1], 1e-9)
    close(posterior.interval(4.5, side="upper"), [0, law.ppf(0.95)], 1e-9)
    km = bs.kaplan_meier(GEHAN)["6-MP"]
    mean = stats.norm(km.restricted_mean(20), km.restricted_mean_variance(20) ** 0.5)
    close(km.restricted_mean_interval(20, level=0.9, side="lower"), [mean.ppf(0.1), np.inf])
    assert km.quantile_interval(0.2, side="upper") == (0, km.quantile_interval(0.2, 0.9)[1])
    draws = posterior.sample([2, 4], 200, 0)
    close(draws.interval(4, side="lower"), [np.quantile(draws.survival(4), 0.05), 1])
    for options, message in (
        ({"side": "left"}, "side must be"),
        ({"side": "lower", "level": 0.5}, "above 0.5"),
    ):
        with pytest.raises(ValueError, match=message):
            km.band([5, 10], **options)


@pytest.mark.parametrize("kind", ["estimate", "posterior", "draws"])
def test_a_vector_of_ages_is_a_batch_of_the_single_ages(kind):
    curve = bs.kaplan_meier(GEHAN) if kind == "estimate" else PRIOR.posterior(GEHAN)
    curve = curve.sample(None, 30, 0) if kind == "draws" else curve
    left, t = curve.remaining_life([2, 5, 9]), [1, 6]
    singly = [curve.remaining_life(age).survival(t) for age in (2, 5, 9)]
    close(left.survival(t), np.stack(singly, axis=int(kind == "draws")))
    assert left.labels == GEHAN.labels
    assert np.shape(left.interval(t)) == (2, 3, 2, 2)


def test_several_labels_keep_their_groups_in_the_order_given():
    pair = COLON.select(["Obs", "Lev+5FU"])
    assert (pair.labels, len(pair)) == (("Obs", "Lev+5FU"), 315 + 304)
    close(pair.select("Obs").time, COLON.select("Obs").time)
    chosen = bs.kaplan_meier(COLON).group("Obs", "Lev+5FU")
    assert chosen.labels == pair.labels
    close(chosen.survival(1000), bs.kaplan_meier(pair).survival(1000))
    assert bs.DirichletProcess().posterior(COLON).group(["Obs", "Lev"]).data.labels == (
        "Obs",
        "Lev",
    )
    with pytest.raises(ValueError, match="only once"):
        COLON.select("Obs", "Obs")
