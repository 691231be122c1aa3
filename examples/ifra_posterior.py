"""A posterior under the belief in wear-out: limits that hold, and draws moved into the class."""

from pathlib import Path

import numpy as np

import bayessurv as bs

posterior = bs.DirichletProcess(strength=1).posterior(bs.datasets.lung())
worn = bs.ifra(posterior, method="isotonic")
print(worn.to_frame([90, 180, 365, 540]).round(3))

ax = worn.plot(label="IFRA, with 95% limits")
posterior.plot(ax, interval=None, guess=False, label="unconstrained mean", linewidth=1)

# These show what curves of the class look like. Their spread is no interval: it ignores their bias.
projected = bs.ifra(posterior.sample(draws=200, seed=0), method="isotonic")
t = np.linspace(0, worn.horizon, 100)
ax.plot(t, projected[:5].survival(t).T, color="0.4", linewidth=0.5)
ax.set(title="Advanced lung cancer", xlabel="Days")
Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/ifra_posterior.png")
