"""The integrated likelihood and the jumps, against quadrature of their definitions."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import bayessurv as bs
from bayessurv.arrays.node import insert_axes
from bayessurv.regression import ties
from bayessurv.regression.averaging import total_failure
from bayessurv.regression.baseline import Baseline
from bayessurv.regression.evidence import Evidence
from tests.support import close, mean_agrees

# Risks, weights and the rate: few of many die, most of a risk set, all of it, and fractions.
TIES = [
    ([0.5, 2.0], [1, 1], 900.0),
    ([0.1, 1.0, 3.0, 0.7, 1.1, 0.9], [1, 1, 1, 1, 1, 300], 1e5),
    ([0.2, 1.0, 9.0], [20, 30, 5], 150.0),
    ([0.5, 2.0, 7.0], [1, 1, 1], 1.5),
    ([0.5, 2.0], [40, 1], 1e-6),
    ([3.0], [0.2], 0.4),
    ([1e-4], [1], 0.01),
]


def log_integral(risk, count, rate, damped, tilt=0):
    def integrand(s):
        z = mpmath.exp(s)
        value = mpmath.fprod((-mpmath.expm1(-w * z)) ** c for w, c in zip(risk, count, strict=True))
        return value / scale * mpmath.exp(-(rate + tilt) * z) * (z / -mpmath.expm1(-z)) ** damped

    middle, scale = np.log(sum(count) / rate), 1
    scale = integrand(middle)
    cuts = middle + np.array([-150, -30, -15, -10, -5, -2, -0.5, 0, 0.5, 2, 7])
    return float(mpmath.log(mpmath.quad(integrand, cuts.tolist(), method="gauss-legendre") * scale))


@pytest.mark.parametrize("damped", [False, True])
@pytest.mark.parametrize(("risk", "count", "rate"), TIES)
def test_a_jump_has_its_integral_and_its_law(risk, count, rate, damped):
    expected = log_integral(risk, count, rate, damped)
    one = ties.Ties(np.array([risk]), np.array([count], float), np.array([rate]), damped)
    close(ties.by_quadrature(one), expected, 5e-6)
    close(ties.by_fixed_rule(one), expected, 1e-6)
    value, served = ties.by_series(one.risk.T[None], one.weight.T, one.rate[None], damped)
    assert served.all() or rate < 500
    close(value[served], expected, 1e-6)
    jumps = ties.draw_jumps(one.select(np.zeros(20_000, int)), np.random.default_rng(0))
    tilt = rate / sum(count)
    laplace = np.exp(log_integral(risk, count, rate, damped, tilt) - expected)
    mean_agrees(np.exp(-tilt * jumps), laplace)


GUESS, RATE = bs.Exponential(0.2), 0.2
PRIORS = {
    "gamma": bs.GammaProcess(GUESS, 2.0),
    "homogeneous": bs.HomogeneousProcess(GUESS, 2.0),
    "dirichlet": bs.DirichletProcess(GUESS, 2.0),
    "beta-stacy": bs.BetaStacyProcess(GUESS, [6.0, 2.0], breaks=[2.7]),
}
RANDOM = np.random.default_rng(0)
TIME = np.append(np.ceil(RANDOM.exponential(4, 50)), RANDOM.uniform(1, 9, 40))
DATA = bs.Lifetimes(
    TIME,
    RANDOM.random(90) < 0.7,
    weights=RANDOM.choice([1, 1, 1, 2, 0.5, 0], 90),
    entry=np.floor(TIME * RANDOM.choice([0, 0, 0.6], 90)),
    inclusive=RANDOM.random(90) < 0.3,
    group=RANDOM.random(90) < 0.2,
)
X, BETA = RANDOM.normal(size=(90, 2)), np.array([[0, 0], [0.4, -0.2], [-1.5, 1.0]])


def slow_evidence(name, data, x, beta):
    def mass(t):
        strength = 6.0 if name == "beta-stacy" and t < 2.7 else 2.0
        return strength * (np.exp(-RATE * t) if name in ("dirichlet", "beta-stacy") else 1)

    def exponent(t, at_risk):
        if name == "gamma":
            return RATE * np.log1p(at_risk / 2) / np.log(1.5)
        return RATE * mass(t) * (special.digamma(mass(t) + at_risk) - special.digamma(mass(t)))

    def jump(s, risk, count, rate):
        z = np.exp(s)
        logs = count @ np.log(-np.expm1(-risk[:, None] * z)) - rate * z
        return logs + (0 if name == "gamma" else s - np.log(-np.expm1(-z)))

    w, total, start = np.exp(x @ beta), 0.0, 0.0
    for t in np.unique([*data.time, *data.entry, 2.7]):
        present, ends = (data.entry < t) & (data.time >= t), data.time == t
        at_risk = (w * data.weights) @ present
        total -= integrate.quad(exponent, start, t, args=(at_risk,))[0]
        dies, start = ends & data.event & (data.weights > 0), t
        if dies.any():
            rate = mass(t) + (w * data.weights) @ (
                present & ~(ends & (data.event | data.inclusive))
            )
            total += special.logsumexp(
                jump(np.arange(-50, 15, 0.05), w[dies], data.weights[dies], rate)
            )
    return total


def evidence_of(name, data=DATA, x=X):
    return Evidence(Baseline(insert_axes(PRIORS[name], 0, 1), data, x))


@pytest.mark.parametrize("name", PRIORS)
def test_the_evidence_is_that_of_a_slow_twin(name):
    strata = [(DATA.select(label), X[DATA.group == label]) for label in DATA.labels]
    slow = [sum(slow_evidence(name, *stratum, beta) for stratum in strata) for beta in BETA]
    close(np.diff(evidence_of(name)(BETA)), np.diff(slow), 1e-5)


@pytest.mark.long
@pytest.mark.parametrize("name", ["gamma", "homogeneous", "beta-stacy"])
def test_nuts_gets_the_same_evidence_and_its_gradient(name):
    evidence, step = evidence_of(name), 1e-3 * np.eye(2)
    slope = (evidence(BETA[1] + step) - evidence(BETA[1] - step)) / 2e-3
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(lambda beta: evidence(beta[None])[0]))
        value, gradient = both(jnp.asarray(BETA[1]))
    close(value, evidence(BETA)[1], 1e-5)
    close(gradient, slope, 1e-3)


def test_cutting_rows_into_spells_changes_nothing():
    spells = bs.Lifetimes(
        np.append(TIME / 2, TIME),
        np.append(0 * TIME, DATA.event),
        entry=np.append(0 * TIME, TIME / 2),
    )
    whole = evidence_of("dirichlet", bs.Lifetimes(TIME, DATA.event))(BETA)
    close(np.diff(evidence_of("dirichlet", spells, np.tile(X, (2, 1)))(BETA)), np.diff(whole), 1e-7)


def test_the_lattice_gives_the_mean_of_the_curves():
    hazard = np.array([0, 1e-12, 1e-5, 0.01, 0.5, 3, 1e3, 1e200]) * [[1], [2], [3]]
    shares = DATA.weights / DATA.weights.sum()
    exact = -np.expm1(-np.exp(BETA @ X.T)[:, None] * hazard[..., None]) @ shares
    close(total_failure(BETA, X, shares, hazard), exact, 3e-5)
    close(sum(total_failure(BETA, X[k::9], shares[k::9], hazard) for k in range(9)), exact)
    close(total_failure(BETA, X, shares, hazard), exact, 0, rtol=2e-4)
