"""Lung cancer survival by institution, shrunk by empirical Bayes (Hollander and Korwar 1977)."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayessurv as bs

data = bs.datasets.lung("institution")
own, shrunk = bs.kaplan_meier(data), bs.empirical_bayes_groups(data)
table = shrunk.conditions().assign(own=own.survival(365), shrunk=shrunk.survival(365))
print(table.round(3).to_string(index=False))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
titles = ["Each institution alone", f"Shrunk, with estimated strength {shrunk.strength:.0f}"]
for ax, curves, title in zip(axes, (own, shrunk), titles, strict=True):
    for curve in curves:
        curve.plot(ax, interval=None, censorings=False, color="#0072B2", linestyle="-", alpha=0.5)
    ax.set(title=title, xlabel="Days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/lung_institutions.png")
