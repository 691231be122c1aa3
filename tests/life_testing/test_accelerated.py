import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import bayessurv as bs
from tests.support import beyond, close, mean_agrees, reference

FLUID = bs.datasets.insulating_fluid()


def linear_law(coefficient, stress):
    return 1 + coefficient * stress


def test_the_fluid():
    life = bs.accelerated_life(FLUID.pooled(), stress=FLUID.group, use_stress=20, law="power")
    close(life.coefficient, 18.139936, 1e-6)
    rescaled, t = FLUID.time * (FLUID.group / 20) ** life.coefficient, np.array([1e4, 1e5])
    close(life.survival(t), beyond(rescaled, t))
    close(life.at(30).median(), life.median() * (20 / 30) ** life.coefficient, 0, 1e-12)
    close(life.levels()["26"].survival(t), beyond(rescaled[FLUID.group == 26], t))
    own = bs.accelerated_life(FLUID, use_stress=20, law=lambda a, v: v**a)
    close(own.coefficient, life.coefficient, 1e-9)
    # The coefficient's uncertainty dominates that of a curve from 76 known rescaled times.
    fixed = np.log(bs.kaplan_meier(rescaled).quantile_interval(0.5))
    assert np.ptp(np.log(life.quantile_interval(0.5, draws=300, seed=0))) > 3 * np.ptp(fixed)


@pytest.mark.parametrize(
    ("model", "stress", "coefficient"),
    [
        ({"law": "power"}, [2, 3, 4], 2.0),
        ({"law": "arrhenius"}, [350, 380, 420], 3000.0),
        ({"law": linear_law}, [0.0, 1.0, 3.0], 1.5),
        ({"law": "exponential", "transform": "power", "reference_time": 0.01}, [1, 2, 3], 0.1),
    ],
)
@pytest.mark.parametrize("censor", [False, True])
def test_a_known_coefficient_is_recovered(model, stress, coefficient, censor):
    settings = model | {"use_stress": stress[0]}
    truth, loss = bs.Weibull(3, 1), bs.Exponential(1.0) if censor else None
    data = bs.simulate(
        truth,
        400,
        batch=40,
        censoring=loss,
        stress=stress,
        coefficient=coefficient,
        seed=0,
        **settings,
    )
    life = bs.accelerated_life(data, **settings)
    mean_agrees(life.coefficient, coefficient)
    mean_agrees(life.survival(0.8), truth.survival(0.8))


def test_a_pair_of_levels_that_the_law_cannot_reach_has_no_weight():
    # Under g = 1 + α V, the last two levels' ratio of 2 is past the limit of 3 / 2.
    time, stress = np.repeat([6.0, 4, 2], 2), np.repeat([0, 2, 3], 2)
    life = bs.accelerated_life(time, stress=stress, use_stress=0, law=linear_law)
    close(life.coefficient, np.average([1 / 4, 2 / 3], weights=[(2 / 1.5) ** 2, 1]))
    with pytest.raises(ValueError, match="No coefficient"):
        bs.accelerated_life(time[2:], stress=stress[2:], use_stress=0, law=linear_law)
    few = bs.accelerated_life([1, 9, 4, 4], stress=[2, 2, 3, 3], use_stress=0, law=linear_law)
    with pytest.warns(UserWarning, match="some resamples"):
        assert np.isnan(few.coefficient_interval(draws=50, seed=0)).all()


def test_a_law_that_overflows_at_a_coefficient_of_1():
    settings = {"stress": FLUID.group * 40, "use_stress": 800}
    own = bs.accelerated_life(FLUID, law=lambda a, v: jnp.exp(a * v), **settings)
    close(own.coefficient, bs.accelerated_life(FLUID, law="exponential", **settings).coefficient)


@pytest.mark.parametrize("censor", [False, True])
@pytest.mark.long
def test_a_vector_stress_acts_as_the_one_number_that_the_law_makes_of_it(censor):
    stress = np.repeat([[1, 2], [1.5, 2], [1.5, 3], [2, 4]], 12, axis=0)
    power = stress.prod(axis=1)
    time = np.random.default_rng(0).weibull(2, (2, 48)) / power
    event = (np.arange(48) % 4 > 0) | (not censor)
    plain = bs.accelerated_life(time, event, stress=power, use_stress=0.5)
    vector = bs.accelerated_life(
        time, event, stress=stress, use_stress=[0.5, 1], law=lambda a, v: (v[0] * v[1]) ** a
    )
    close(vector.coefficient, plain.coefficient, 1e-9)
    close(vector.interval(1.0, draws=20, seed=0), plain.interval(1.0, draws=20, seed=0), 1e-9)
    close(vector[0].at([[2, 1], [1, 3]]).median(), plain[0].at([2, 3]).median(), 1e-9)
    assert vector[0].levels().labels == ("1, 2", "1.5, 2", "1.5, 3", "2, 4")
    assert vector[0].plot_levels().get_xlabel().endswith("stress 0.5, 1")
    with pytest.raises(ValueError, match="2 entries on its last axis"):
        vector.at(3)
    with pytest.raises(ValueError, match="pass law= a function"):
        bs.accelerated_life(time, stress=stress, use_stress=[1, 1])


def test_levels_that_cannot_tell_the_coefficient():
    time, stress = np.array([9, 9, 3, 5, 1, 2.0]), np.repeat([1, 2, 3], 2)
    sparse = bs.accelerated_life(time, stress > 1, stress=stress, use_stress=1).coefficient
    assert 0 < sparse < 10
    for arguments, message in [
        ({"stress": np.ones(6)}, "one stress level"),
        ({"stress": stress, "event": stress > 2}, "two or more stress levels"),
        ({"stress": stress, "transform": "power"}, "reference_time"),
        ({"stress": stress, "transform": "power", "reference_time": 3}, "differ in sign"),
        ({"stress": stress - 1, "law": "arrhenius"}, "kelvin"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.accelerated_life(time, use_stress=1, **arguments)


def log_rank_scores(time, event, x):
    return sum(x[i] - x[time >= time[i]].mean(axis=0) for i in np.flatnonzero(event))


def test_the_rank_estimate_of_uncensored_data():
    found = bs.accelerated_life(FLUID, use_stress=20, by_ranks=True).coefficient
    below, above = (
        log_rank_scores(FLUID.time * FLUID.group**alpha, FLUID.event, np.log(FLUID.group))
        for alpha in (found - 1e-6, found + 1e-6)
    )
    assert below > 0 > above


def test_arrhenius_takes_a_unit():
    def fit(stress, use, **unit):
        return bs.accelerated_life(FLUID, stress=stress, use_stress=use, law="arrhenius", **unit)

    celsius = 5 * FLUID.group
    kelvin = fit(celsius + 273.15, 263.15)
    close(fit(celsius, -10, temperature_unit="celsius").median(), kelvin.median(), 0, 1e-9)
    fahrenheit = fit(1.8 * celsius + 32, 14, temperature_unit="fahrenheit")
    close(fahrenheit.coefficient, kelvin.coefficient, 0, 1e-9)
    with pytest.warns(UserWarning, match="looks like Celsius"):
        fit(celsius, 50)


@pytest.mark.long
def test_a_coefficient_for_each_variable_on_the_capacitors(tmp_path):
    table, weibull = bs.datasets.columns("capacitor"), reference("life_testing")["capacitor"]
    stress = np.column_stack([table["celsius"], table["volts"]])
    model = {"use_stress": [150, 150], "law": ["arrhenius", "power"], "temperature_unit": "celsius"}
    life = bs.accelerated_life(table["hours"], table["failed"], stress=stress, **model)
    unit = np.array([1000, -1])
    assert np.all(np.abs(life.coefficient / unit - weibull["coefficients"]) < weibull["se"])
    x = np.column_stack([-1 / (stress[:, 0] + 273.15), np.log(stress[:, 1])])
    # The score is a step function. Within a tenth of a standard error, its values surround 0.
    angle = np.arange(16) * np.pi / 8
    around = 0.1 * unit * weibull["se"] * np.column_stack([np.cos(angle), np.sin(angle)])
    rescaled = table["hours"] * np.exp((life.coefficient + around) @ x.T)
    scores = [log_rank_scores(time, table["failed"], x) / x.std(axis=0) for time in rescaled]
    assert optimize.nnls(np.vstack([np.transpose(scores), np.ones(16)]), [0, 0, 1])[1] < 1e-9
    lower, upper = life.coefficient_interval(draws=100, seed=0)
    assert np.all((lower < life.coefficient) & (life.coefficient < upper))
    close(life.at([150, 300]).median(), life.median() / 2 ** life.coefficient[1], 0, 1e-9)
    bs.save(life, tmp_path / "life.nc")
    close(bs.load(tmp_path / "life.nc").at([150, 150]).median(), life.median())

    exact = bs.accelerated_life(np.exp(-x @ [5000, 2]), stress=stress, **model)
    close(exact.coefficient, [5000, 2], 0, 1e-9)
    with pytest.raises(ValueError, match="must vary apart"):
        bs.accelerated_life(table["hours"], stress=stress * [0, 1] + [170, 0], **model)


@pytest.mark.long
def test_the_interval_from_means_allows_for_a_small_level():
    # With exponential lives and two levels, the ratio of the means has an F law.
    time = np.concatenate([[0.9, 1, 1.1], stats.expon.ppf((np.arange(400) + 0.5) / 400)])
    life = bs.accelerated_life(time, stress=np.repeat([1, np.e], [3, 400]), use_stress=1)
    lower, upper = life.coefficient_interval(0.8, draws=2000, seed=0)
    below = stats.f.cdf(np.exp(life.coefficient - [upper, lower]), 6, 800)
    close(below, [0.1, 0.9], 4.5 * np.sqrt(0.09 / 2000))
