import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.competing_risks import check
from tests.support import close, mean_agrees, moments_agree

GUESS, SHARES, T = bs.Exponential(0.3), np.array([0.7, 0.3]), np.array([0, 0.5, 2, 3.5, 9])
PRIOR = bs.DirichletProcess(GUESS, 3)
TIME, CAUSE = np.array([1, 2, 2, 2, 2, 3, 4, 5.0]), np.array([1, 1, 2, 2, 0, 0, 2, 0])
DATA = bs.CompetingRisks(TIME, CAUSE)


def test_without_censoring_each_incidence_is_a_beta_variable():
    cause = np.array([1, 1, 2, 2, 1, 1, 2, 1])
    posterior = PRIOR.posterior(bs.CompetingRisks(TIME, cause), shares={2: 0.3, 1: 0.7})
    seen = [np.sum((cause == k) & (T[1:, None] >= TIME), axis=1) for k in (1, 2)]
    mass = 3 * SHARES[:, None] * GUESS.failure(T[1:]) + seen
    law = stats.beta(mass, 11 - mass)
    close([posterior.incidence(T[1:]), posterior.variance(T[1:])], law.stats())
    close(law.cdf(posterior.interval(T[1:], 0.8, seed=0)[1]), 0.9, 4.5 * 0.3 / np.sqrt(4000))
    quantiles = posterior.cause(1).quantile_draws(np.array(0.3), seed=0)
    mean_agrees(quantiles <= 2, law.sf(0.3)[0, 1])


def test_with_censoring_against_weighted_draws_of_the_uncensored_posterior():
    edges = np.array([0, 2, 3, 3.5, 5, np.inf])
    mass = 3 * SHARES[:, None] * -np.diff(GUESS.survival(edges))
    mass[:, 0] += 2
    mass[1, 3] += 1
    cells = np.random.default_rng(0).dirichlet(mass.ravel(), 200_000).reshape(-1, 2, 5)
    incidence = cells.cumsum(axis=-1)
    likelihood = np.prod(1 - incidence.sum(axis=1)[:, [0, 1, 3]], axis=-1)[:, None, None]
    posterior = PRIOR.posterior(DATA, shares=SHARES)
    off = incidence[..., :4] - posterior.incidence(edges[1:5])
    mean_agrees(likelihood * off, 0)
    mean_agrees(likelihood * (off**2 - posterior.variance(edges[1:5])), 0)


@pytest.mark.long
def test_an_atom_of_the_guess_at_a_death_time_is_split_by_the_shares():
    prior = bs.DirichletProcess(bs.kaplan_meier([1, 2, 2, 4]), 4)
    posterior = prior.posterior(bs.CompetingRisks([2, 2, 3], [1, 1, 2]), shares=SHARES)
    mass = SHARES[:, None] * [1, 3, 3, 4] + [[0, 2, 2, 2], [0, 0, 1, 1]]
    t = [1.5, 2, 3, 9]
    close([posterior.incidence(t), posterior.variance(t)], stats.beta(mass, 7 - mass).stats())


def test_a_faint_prior_gives_aalen_johansen():
    faint = bs.DirichletProcess(GUESS, 1e-11).posterior(DATA)
    close(faint.incidence(T[:4]), bs.aalen_johansen(DATA).incidence(T[:4]), 1e-10)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: PRIOR.posterior(DATA, shares=SHARES),
        lambda: PRIOR.posterior(DATA, shares=SHARES).remaining_life(1.5),
        lambda: bs.DirichletProcess(bs.Exponential(300.0), 3).posterior(DATA),
        pytest.param(
            lambda: bs.BetaStacyProcess(GUESS, [1, 20], [2.5]).posterior(
                bs.CompetingRisks(TIME, CAUSE, weights=TIME / 3, entry=(TIME > 2) * 1.5)
            ),
            marks=pytest.mark.long,
        ),
    ],
)
def test_joint_draws_add_to_1_and_have_the_closed_moments(fit):
    posterior = fit()
    draws = posterior.sample(T, 20_000, 0)
    close(draws.incidence(T).sum(axis=1) + draws.survival(T), 1, 1e-14)
    assert (np.diff(draws.incidence(T)) >= 0).all()
    moments_agree(draws.incidence(T), posterior.incidence(T), posterior.variance(T))
    moments_agree(draws.survival(T), posterior.survival(T), posterior.overall.variance(T))


@pytest.mark.long
def test_pooled_pieces_keep_the_moments_of_a_large_sample():
    random = np.random.default_rng(0)
    times = random.weibull([1, 0.5, 3], (20_000, 3))
    posterior = PRIOR.posterior(bs.CompetingRisks(times.min(axis=1), times.argmin(axis=1)))
    curve, t = posterior.cause(2), np.array([0.3, 1.2])
    moments_agree(curve.survival_draws(t, seed=0), curve.survival(t), curve.variance(t))


@pytest.mark.long
def test_areas_bands_and_comparisons():
    posterior = PRIOR.posterior(DATA, shares=SHARES)
    draws, curve = posterior.sample(seed=0), posterior.cause(2)
    mean_agrees(draws.time_lost(4.5), posterior.time_lost(4.5))
    close(draws.time_lost(4.5).sum(axis=1) + draws.overall.restricted_mean(4.5), 4.5)
    mean_agrees(curve.area_draws(np.array(4.5), seed=0), curve.restricted_mean(4.5))
    mean_agrees(curve.sample(T, seed=0).failure(T), curve.failure(T))
    (lower, upper), values = posterior.band(T[:4], 0.8, seed=1), draws.incidence(T[:4])
    inside = ((lower - 1e-3 <= values) & (values <= upper + 1e-3)).all(axis=-1).mean(axis=0)
    assert (inside > 0.8 - 4.5 * 0.4 * np.sqrt(2 / 4000)).all() and (inside < 0.9).all()
    other = PRIOR.posterior(bs.CompetingRisks(TIME, CAUSE[::-1]), shares=SHARES)
    gap = bs.compare(posterior, other, seed=0).incidence(T)
    error = np.sqrt((posterior.variance(T) + other.variance(T)) / 4000)
    assert (abs(gap.estimate - posterior.incidence(T) + other.incidence(T)) <= 4.5 * error).all()
    assert "time lost to 5" in repr(bs.compare(draws, other.sample(seed=1)))
    with pytest.raises(bs.UndefinedError, match="Condition the posterior"):
        draws.cause(1).conditional(1)


def test_arviz_and_files(tmp_path):
    posterior = PRIOR.posterior(DATA, shares=SHARES)
    draws = posterior.sample(T, 50, 0)
    for result in (posterior, draws):
        bs.save(result, tmp_path / "saved.nc")
        close(bs.load(tmp_path / "saved.nc").incidence(T), result.incidence(T), 0)
    for curve in (posterior.cause(1), draws.cause(1)):
        bs.save(curve, tmp_path / "saved.nc")
        close(bs.load(tmp_path / "saved.nc").failure(T), curve.failure(T), 0)
    found = draws[:10].to_arviz().posterior["incidence"]
    assert found.dims == ("chain", "draw", "cause", "time")
    close(found.sel(cause=2, time=3.5), draws.cause(2).failure(3.5)[None, :10])


@pytest.mark.long
def test_draws_under_jit():
    def draw(time, shares, key):
        return PRIOR.posterior(bs.CompetingRisks(time, CAUSE), shares=shares).sample(T, 2000, key)

    posterior = PRIOR.posterior(DATA, shares=SHARES)
    draws = jax.jit(draw)(jnp.array(TIME), jnp.array(SHARES), jax.random.key(0))
    moments_agree(draws.incidence(T), posterior.incidence(T), posterior.variance(T))


@pytest.mark.long
@pytest.mark.optimised
def test_nuts_agrees_and_would_expose_a_wrong_split(monkeypatch):
    runs, run = [], check._run

    def once(*arguments):
        runs[:] = runs or [run(*arguments)]
        return runs[0]

    monkeypatch.setattr(check, "_run", once)
    data = bs.CompetingRisks([*TIME, 1, 1, 3], [*CAUSE, 2, 1, 1], group=[0] * 8 + [1] * 3)
    options = {"times": T[1:], "chains": 2, "warmup": 300, "seed": 0}
    report = bs.check(PRIOR.posterior(data, shares=SHARES), **options)
    assert report.passed, report
    assert "NUTS" in bs.check(PRIOR, data, **options).problems[0]  # Equal shares, but the same run.


@pytest.mark.parametrize(
    ("prior", "shares", "message"),
    [
        (bs.GammaProcess(), None, "independently of its size"),
        (bs.HomogeneousProcess(), None, "independently of its size"),
        (PRIOR, [0.5, 0.4], "add to 1"),
        (PRIOR, [1, 0], "positive"),
        (PRIOR, [1], "one for each"),
        (PRIOR, {1: 0.5, 3: 0.5}, "one for each"),
    ],
)
def test_what_cannot_be_split_says_why(prior, shares, message):
    with pytest.raises(ValueError, match=message):
        prior.posterior(DATA, shares=shares)
