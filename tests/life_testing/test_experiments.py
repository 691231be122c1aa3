import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayessurv as bs
from tests.support import close, mean_agrees, moments_agree

UNIT, STOPPING = bs.Exponential(1.0), bs.Exponential(1 / 0.7)


def test_zhengs_test_times_and_criterion_15():
    plan = bs.LifeTestPlan(stats.uniform(0, 1), 1000, horizon=1)
    close([plan.test_time(0.7), plan.test_time(STOPPING)], [0.4550, 0.3274], 5e-5)
    assert plan.cheaper_than_type_i(STOPPING, 0.7)
    assert not plan.cheaper_than_type_i(STOPPING, 0.3)
    assert plan.cumulative_variance(0.7) == np.inf


def test_costs_against_quadrature_and_simulation():
    plan = bs.LifeTestPlan(UNIT, 5, 3, time_cost=2, variance_cost=7, duration_cost=11)
    variance = integrate.quad(lambda t: np.exp(-t) * (np.exp(t / 0.7) - np.exp(-t)) / 5, 0, 3)[0]
    close(plan.cumulative_variance(STOPPING), variance, 1e-10)
    time = bs.simulate(UNIT, 5, batch=20_000, censoring=STOPPING, stop_time=3, seed=0).time
    mean_agrees(2 * time.sum(axis=1) + 11 * time.max(axis=1) + 7 * variance, plan.cost(STOPPING))
    best = optimize.minimize_scalar(lambda rate: plan.cost(bs.Exponential(rate)), bounds=(0.1, 5))
    close(plan.best_exponential().rate, best.x, 1e-4)


def test_the_constant_design_has_the_minimum_of_13():
    plan = bs.LifeTestPlan(UNIT, 4000, 2, variance_cost=0.09 * 4000**2)
    design = plan.constant_design()
    close(plan.cost(design), 4000 * (2 * 0.3 * -np.expm1(-2) - 0.09 * -np.expm1(-4) / 2), 1e-8)
    assert plan.cost(design) < plan.cost(plan.best_exponential())
    times = plan.stopping_times(design, seed=0)
    assert set(times) == {0, np.inf}
    mean_agrees(times > 0, 0.3)
    moments_agree(plan.stopping_times(STOPPING, seed=0), 0.7, 0.49)


def test_type_i_type_ii_and_mixed_censoring():
    def run(**rule):
        return bs.simulate(UNIT, 6, batch=4000, seed=0, **rule)

    life = run().time
    third = np.sort(life)[:, 2:3]
    for rule, stop in [
        ({"stop_time": 0.6}, 0.6),
        ({"stop_failures": 3}, third),
        ({"stop_time": 0.6, "stop_failures": 3}, np.minimum(third, 0.6)),
    ]:
        close(run(**rule).time, np.minimum(life, stop))
        assert np.array_equal(run(**rule).event, life <= stop)
    moments_agree(life.ravel(), 1, 1)


def test_replacement_makes_failures_a_poisson_process():
    fixed_time = bs.simulate(
        UNIT, 3, batch=4000, stop_time=5, replace=True, censoring=STOPPING, seed=0
    )
    close(np.sum(fixed_time.weights * fixed_time.time, axis=1), np.full(4000, 15))
    moments_agree(np.sum(fixed_time.weights * fixed_time.event, axis=1), 15, 15)
    fixed_count = bs.simulate(UNIT, 3, batch=4000, stop_failures=8, replace=True, seed=0)
    assert set(fixed_count.event.sum(axis=1)) == {8}
    moments_agree(fixed_count.time.sum(axis=1), 8, 8)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"replace": True}, "never ends"),
        ({"stop_failures": 9}, "cannot give"),
        ({"stress": [1, 2]}, "use_stress"),
    ],
)
def test_impossible_tests_are_refused(rule, message):
    with pytest.raises(ValueError, match=message):
        bs.simulate(UNIT, 5, **rule)
