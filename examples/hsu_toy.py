"""Kaplan and Meier's example, reworked as Hsu (1980) does for methods 3, 4 and 6."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayessurv as bs

data = bs.datasets.kaplan_meier_toy()
product_limit, guess = bs.kaplan_meier(data), bs.Exponential(rate=0.1)
methods = {
    "Method 4: Susarla and Van Ryzin": {
        f"strength {strength}": bs.DirichletProcess(bs.Exponential(rate=0.12), strength)
        for strength in (4, 8, 16)
    },
    "Method 6: Ferguson and Phadia": {
        "gamma": bs.GammaProcess(guess, strength=1),
        "homogeneous": bs.HomogeneousProcess(guess, strength=1),
        "Dirichlet": bs.DirichletProcess(guess, strength=1),
    },
}

table = {"product limit": product_limit.survival(data.time)}
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (title, priors) in zip(axes, methods.items(), strict=True):
    for name, prior in priors.items():
        posterior = prior.posterior(data)
        table[name] = posterior.survival(data.time)
        posterior.plot(ax, interval=None, until=16, label=name)
    product_limit.plot(ax, interval=None, label="Method 3: product limit", color="black")
    ax.set(title=title, xlabel="Months")

print(pd.DataFrame(table, pd.Index(data.time, name="months")).round(4).to_string())
Path("output").mkdir(exist_ok=True)
figure.savefig("output/hsu_toy.png")
