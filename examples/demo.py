"""The 6-MP leukaemia trial, by Kaplan-Meier and under three priors, with a check by NUTS."""

import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt

import bayessurv as bs

data = bs.datasets.gehan()
guess = bs.Exponential(rate=1 / 20)
priors = {
    "Dirichlet process": bs.DirichletProcess(guess, strength=2),
    "Gamma process": bs.GammaProcess(guess, strength=2),
    "Simple homogeneous process": bs.HomogeneousProcess(guess, strength=2),
}
curves = {"Kaplan-Meier": bs.kaplan_meier(data)}
curves |= {name: prior.posterior(data) for name, prior in priors.items()}

figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
for ax, (name, curve) in zip(axes.flat, curves.items(), strict=True):
    print(curve, end="\n\n", flush=True)
    curve.plot(ax, at_risk=name == "Kaplan-Meier")
    ax.set(title=name, xlabel="Weeks of remission")
figure.suptitle("Leukaemia remission (Freireich et al. 1963), with 95% intervals")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/demo.png", dpi=100)
print("Saved output/demo.png. Checking the closed form by NUTS ...\n", flush=True)

report = bs.check(priors["Gamma process"], data, times=[5, 10, 15, 22], seed=0)
print(report, end="\n\n")
print(az.summary(report.draws.to_arviz(predictive=False)).to_string())
if not report.passed:
    sys.exit(1)
