"""From a frame to a figure, a test and a posterior comparison: lung cancer by sex."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayessurv as bs

frame = pd.DataFrame(bs.datasets.columns("lung"))
frame["sex"] = frame["sex"].map({1: "men", 2: "women"})
data = bs.Lifetimes.from_frame(frame, time="days", event="status", event_value=2, group="sex")
posterior = bs.DirichletProcess(strength=1).posterior(data)
comparison = bs.compare(posterior["women"], posterior["men"], times=[365], horizon=730, seed=0)
print(bs.logrank(data), comparison, sep="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
bs.kaplan_meier(data).plot(left, interval="band", at_risk=True)
left.set(title="Kaplan-Meier, with 95% simultaneous bands", xlabel="Days")
comparison.plot(right).set(title="Women − men, with 95% credible interval", xlabel="Days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/compare_groups.png")
