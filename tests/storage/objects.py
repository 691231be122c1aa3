"""One small object of each kind that can be saved, and what each must answer after loading.

`python -m tests.storage.objects FOLDER` writes them. The files in `version_1` were written once,
and must never be written again: they stand for what users have on disk.
"""

import json
import sys
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import bayessurv as bs

T = np.array([0.5, 2.0, 4.5])


def objects():
    time, event, labels = [1, 2, 2, 3, 5, 6, 7, 9], [1, 1, 0, 1, 1, 1, 0, 1], ["é", "b"] * 4
    data = bs.Lifetimes(time, event, [1, 2, 1, 1, 1, 1, 1, 1], [0] * 7 + [1], True, labels)
    plain, spans = bs.Lifetimes(time, event), bs.Intervals([0, 1, 2], [2, 3, np.inf], closed="both")
    km, guess = bs.kaplan_meier(plain), bs.Weibull(1.2, 5)
    posterior = bs.GammaProcess(guess, 2).posterior(data)
    draws, resamples = posterior.sample([*T, 6], 8, 0), bs.bootstrap(plain, draws=8, seed=0)
    skewed = bs.Lifetimes(np.arange(1400) % 7 + 1, group=np.maximum(np.arange(1400) - 1396, 0))
    pair = bs.smooth_pair(km, bs.nelson_aalen(plain, tail="nan"), weight=0.5)
    return {
        "lifetimes": data,
        "intervals": spans,
        "risk_table": bs.risk_table(data),
        "unequal_groups": bs.kaplan_meier(skewed),
        "posterior": posterior,
        "scipy_guess": bs.DirichletProcess(stats.gamma(2, scale=3)).posterior(plain),
        "numpyro_guess": bs.HomogeneousProcess(dist.Gamma(2.0, 0.3)).posterior(plain),
        "remaining_life": bs.BetaStacyProcess(None, [1, 5], [2]).posterior(plain).remaining_life(1),
        "hyperprior": bs.GammaProcess(bs.LogNormal(dist.Normal(1, 1), 1), dist.Gamma(2.0, 1.0)),
        "draws": draws,
        "projected_draws": bs.ifra(draws, 4.5),
        "mean_of_isotonic": bs.dfra(resamples, method="isotonic").mean(),
        "ifra": bs.ifra(km).conditional(1),
        "nbu": bs.at_least(bs.nbu(km), bs.LogLogistic(2, 3)),
        "smooth_pair": pair[0],
        "turnbull": bs.turnbull(spans),
        "groups": bs.empirical_bayes_groups(data),
        "individuals_kernel": bs.empirical_bayes_individuals(plain),
        "individuals_censoring": bs.empirical_bayes_individuals(plain, censoring="exponential"),
        "individuals_product": bs.empirical_bayes_individuals(plain, guess="kaplan-meier"),
        "known_censoring": bs.known_censoring(plain, censoring=guess),
        "known_fate": bs.known_fate(plain, fate=guess),
        "accelerated": bs.accelerated_life(plain, stress=[2] * 4 + [1] * 4, use_stress=1),
        "logrank": bs.logrank(data),
        "plan": bs.LifeTestPlan(guess, 10, 5),
    }


def answers(obj):
    if isinstance(obj, bs.Curve):
        return np.ravel(obj.survival(T)).tolist() + [str(label) for label in obj.labels or ()]
    return [
        obj.to_frame().round(9).to_csv(lineterminator="\n")
        if hasattr(obj, "to_frame")
        else repr(obj)
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    made = objects()
    for name, obj in made.items():
        bs.save(obj, folder / f"{name}.nc")
    (folder / "answers.json").write_text(json.dumps({n: answers(o) for n, o in made.items()}))
