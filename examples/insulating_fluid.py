"""The life of an insulating fluid at 20 kV, from tests at 26 to 38 kV (Nelson 1972)."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayessurv as bs

fluid = bs.datasets.insulating_fluid()
days = bs.Lifetimes(fluid.time / (24 * 60))
life = bs.accelerated_life(days, stress=fluid.group, use_stress=20, law="power")
print(
    "Coefficient {:.6f}, 95% interval {:.1f} to {:.1f}".format(
        life.coefficient, *life.coefficient_interval(seed=0)
    )
)
print(
    "Median {:.0f} days, 95% interval {:.1f} to {:.0f}".format(
        life.median(), *life.quantile_interval(0.5, seed=0)
    )
)
ranked = bs.accelerated_life(days, stress=fluid.group, use_stress=20, by_ranks=True)
print(
    "By ranks {:.1f}, 95% interval {:.1f} to {:.1f}".format(
        ranked.coefficient, *ranked.coefficient_interval(seed=0)
    )
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
life.plot(left).set(title="Life at 20 kV, with 95% bootstrap interval", xlabel="Days")
life.plot_levels(right).set(title="Each voltage, rescaled to 20 kV", xlabel="Days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/insulating_fluid.png")
