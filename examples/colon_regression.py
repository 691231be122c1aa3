"""Adjuvant therapy for colon cancer (Moertel et al. 1995): ratios, a patient, and the gain."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayessurv as bs

FIVE_YEARS = 1826

frame = pd.DataFrame(bs.datasets.columns("colon"))
frame["arm"] = pd.Categorical(frame["arm"], ["Obs", "Lev", "Lev+5FU"])
frame["decades"] = frame["age"] / 10
data = bs.Lifetimes.from_frame(frame, time="days", event="died")
fit = bs.proportional_hazards(data, frame, formula="arm + decades + over_4_nodes")

patient = fit.predict({"arm": "Lev+5FU", "decades": 6.5, "over_4_nodes": 1})
arms = fit.standardize("arm")
gain = bs.compare(arms["Lev+5FU"], arms["Obs"], times=[FIVE_YEARS], horizon=FIVE_YEARS)
print(fit, fit.proportionality(), patient.to_frame([365, FIVE_YEARS]), gain, sep="\n\n")

figure, axes = plt.subplot_mosaic(
    "aa;bc", figsize=(10, 6.4), height_ratios=(2, 4), layout="constrained"
)
fit.plot(axes["a"]).set(title="Adjusted hazard ratios")
patient.plot(axes["b"]).set(title="Aged 65, over 4 nodes, on Lev+5FU", xlabel="Days")
arms.plot(axes["c"]).set(title="Had all patients been in one arm", xlabel="Days")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/colon_regression.png")
