"""The B10 life of generator fans (Nelson 1982), with and without the belief that they wear out."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayessurv as bs

data = bs.datasets.genfan()
test = bs.ageing_test(data, seed=0)
print(test)

km = bs.kaplan_meier(data)
# A smoothed curve's limits assume nothing, and unlike Greenwood's they hold with few failures.
fits = {"no belief": bs.smooth(km), "wear-out (IFRA)": bs.ifra(km, method="isotonic")}
table = pd.DataFrame(
    {
        "B10": fit.quantile(0.1),
        "B10 at least": fit.quantile_interval(0.1, side="lower")[0],
        "B1 at least": fit.quantile_interval(0.01, side="lower")[0],
    }
    for fit in fits.values()
).set_axis(list(fits))
print("Hours, with one-sided 95% limits", table.round(), sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, fit in fits.items():
    fit.plot(left, kind="failure", label=name, until=8000)
left.axhline(0.1, color="0.35", linestyle=":")
left.set(title="Generator fans, with 95% limits", xlabel="Hours")
test.plot(right).set_title("Total time on test")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/fan_b10.png")
