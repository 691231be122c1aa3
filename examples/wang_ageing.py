"""The estimators of Wang (1985) on real data, and Corollaries 4.1 and 4.2 by simulation.

Where ageing is strict, √n times the largest distance from Kaplan-Meier tends to 0.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayessurv as bs

constraints = {"IFRA": bs.ifra, "NBU": bs.nbu}
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
lung = bs.kaplan_meier(bs.datasets.lung())
for name, constrain in constraints.items():
    constrain(lung).plot(left, interval=None, label=name)
lung.plot(left, interval=None, censorings=False, label="Kaplan-Meier", color="black", linewidth=1)
left.set(title="Advanced lung cancer", xlabel="Days")

sizes, t = [30, 100, 300, 1000, 3000], np.linspace(0, 1, 200)
distances = {name: [] for name in constraints}
for n in sizes:
    data = bs.simulate(bs.Weibull(2, 1), n, batch=100, censoring=bs.Exponential(0.2), seed=n)
    km = bs.kaplan_meier(data)
    for name, constrain in constraints.items():
        gap = np.abs(constrain(km, horizon=1.0).survival(t) - km.survival(t)).max(axis=-1)
        distances[name].append(np.sqrt(n) * gap.mean())
for (name, values), colour in zip(distances.items(), ["#0072B2", "#D55E00"], strict=True):
    print(name, dict(zip(sizes, np.round(values, 3).tolist(), strict=True)))
    right.loglog(sizes, values, "o-", color=colour, label=name)
right.set(title="Weibull(2) lifetimes, 100 samples", xlabel="n")
right.set_ylabel("Mean of √n · sup |constrained − Kaplan-Meier|")
right.legend(frameon=False)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/wang_ageing.png")
