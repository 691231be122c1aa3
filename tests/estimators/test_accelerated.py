import numpy as np
import pytest

import bayessurv as bs
from tests.support import beyond, close, mean_agrees

FLUID = bs.datasets.insulating_fluid()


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
        ({"law": lambda a, v: 1 + a * v}, [0.0, 1.0, 3.0], 1.5),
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
