"""Competing risks in monoclonal gammopathy: progression to a cancer, or death first."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayessurv as bs

data = bs.datasets.mgus2("sex")
risks = bs.aalen_johansen(data.pooled())
censoring_deaths = bs.kaplan_meier(data.pooled().lifetimes("progression"))
naive, incidence = censoring_deaths.failure(360), risks.cause("progression").failure(360)
print(f"Progression by 30 years: {incidence:.0%}. 1 - Kaplan-Meier would say {naive:.0%}.")

posterior = bs.DirichletProcess().posterior(data, shares={"death": 0.8, "progression": 0.2})
print(bs.gray_test(data), bs.compare(posterior, times=[120], horizon=240, seed=0), sep="\n\n")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
risks.plot(left, until=360).set(title="Both causes", xlabel="Months")
censoring_deaths.plot(
    middle, kind="failure", interval=None, censorings=False, until=360, color="0.4",
    label="1 − Kaplan-Meier, with deaths censored",
)  # fmt: skip
risks.cause("progression").plot(middle, until=360, label="Aalen-Johansen, with 95% limits")
middle.set(title="Progression", xlabel="Months", ylabel="Probability")
posterior.cause("death").plot(right, until=360)
right.set(title="Death first: posterior, with 95% limits", xlabel="Months")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/mgus2.png")
