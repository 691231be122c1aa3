"""The B10 life of generator fans (Nelson 1982), with and without the belief that they wear out."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayessurv as bs

data = bs.datasets.genfan()
test = bs.ageing_test(data, seed=0)
print(test)

km = bs.kaplan_meier(data)
worn = bs.ifra(km, method="isotonic")
# Unlike Greenwood's limits, the beta-product ones hold with few failures.
fits = {"no belief": (km, {"method": "beta-product"}), "wear-out (IFRA)": (worn, {})}
table = pd.DataFrame(
    {
        "B10": fit.quantile(0.1),
        "B10 at least": fit.quantile_interval(0.1, side="lower", **options)[0],
        "B1 at least": fit.quantile_interval(0.01, side="lower", **options)[0],
    }
    for fit, options in fits.values()
).set_axis(list(fits))
print("Hours, with one-sided 95% limits", table.round(), sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
worn.plot(left, kind="failure", label="wear-out (IFRA), with 95% limits")
km.plot(left, kind="failure", interval=None, label="Kaplan-Meier", until=float(worn.horizon))
t = np.linspace(1, worn.horizon, 500)
for limit in km.interval(t, method="beta-product"):
    left.plot(t, 1 - limit, "--", color="#D55E00", linewidth=0.8)
left.axhline(0.1, color="0.35", linestyle=":")
left.set(title="Generator fans; dashed, the limits with no belief", xlabel="Hours")
test.plot(right).set_title("Total time on test")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/fan_b10.png")
