"""An IFRA curve with a credible interval, from projected posterior draws."""

from pathlib import Path

import bayessurv as bs

posterior = bs.DirichletProcess(strength=1).posterior(bs.datasets.lung())
projected = bs.ifra(posterior.sample(seed=0), method="isotonic")
print(projected.to_frame([90, 180, 365, 540]).round(3))

ax = projected.plot(label="IFRA, with 95% credible interval")
posterior.plot(ax, interval=None, guess=False, label="unconstrained mean", linewidth=1)
ax.set(title="Advanced lung cancer", xlabel="Days")
Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/ifra_posterior.png")
