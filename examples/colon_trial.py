"""A trial with three arms: levamisole, with or without fluorouracil, against observation."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayessurv as bs

FIVE_YEARS = 1826
data, nodes = bs.datasets.colon(), bs.datasets.columns("colon")["over_4_nodes"]
pairs = bs.pairwise_logrank(data, reference="Obs", strata=nodes)
print(bs.logrank(data, strata=nodes), pairs, sep="\n\n")

curves, posterior = bs.kaplan_meier(data), bs.DirichletProcess().posterior(data)
frequentist = bs.compare(curves, reference="Obs", times=[FIVE_YEARS], horizon=FIVE_YEARS)
bayesian = bs.compare(posterior, reference="Obs", times=[FIVE_YEARS], horizon=FIVE_YEARS, seed=0)
print("", frequentist, "", bayesian, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
curves.plot(left, interval=None, censorings=False, at_risk=True)
left.set(title="Kaplan-Meier", xlabel="Days")
frequentist.plot(right).set(title="Against observation, with 95% limits", xlabel="Days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/colon_trial.png")
