import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayessurv as bs
from tests.support import close

LAWS = {
    "weibull": bs.Weibull(1.5, 3),
    "exponential": bs.Exponential(0.3),
    "lognormal": bs.LogNormal(1, 0.7),
    "loglogistic": bs.LogLogistic(2, 3),
}


@pytest.mark.parametrize("family", LAWS)
def test_a_family_is_straight_on_its_own_paper(family):
    ax = bs.probability_plot(bs.Lifetimes([1, 2, 3, 5], [1, 0, 1, 1]), family, fit=LAWS[family])
    points, line = ax.lines
    close(points.get_xydata(), [[1, 1 / 8], [3, 7 / 16], [5, 13 / 16]])
    x, y = ax.transData.transform(line.get_xydata()).T
    close(np.polyval(np.polyfit(x, y, 1), x), y, 1e-6)
    plt.close(ax.figure)


def test_nothing_to_plot():
    with pytest.raises(ValueError, match="no failures"):
        bs.probability_plot(bs.Lifetimes([1, 2], [0, 0]), fit=False)
    with pytest.raises(ValueError, match="goes in fit="):
        bs.probability_plot(LAWS["weibull"])
