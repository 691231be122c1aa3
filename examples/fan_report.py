"""A one-page reliability report on 70 diesel generator fans, of which 12 failed (Nelson 1982)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayessurv as bs

HOURS_A_YEAR, LEVEL = 4000, 0.9  # The running hours are this report's assumption.

fans = bs.datasets.genfan()
ages, last = fans.time[~fans.event], fans.time.max()
weibull, lognormal = (bs.fit_distribution(fans, family) for family in ("weibull", "lognormal"))
km, ageing = bs.kaplan_meier(fans), bs.ageing_test(fans, seed=0)

b10 = weibull.quantile(0.1)
b10_lower = weibull.quantile_interval(0.1, LEVEL, side="lower")[0]
b10_exact = km.quantile_interval(0.1, LEVEL, side="lower", method="beta-product")[0]
mean = weibull.mean_life()
by_fit = bs.forecast(weibull, ages, HOURS_A_YEAR, seed=0)
by_data = bs.forecast(bs.DirichletProcess().posterior(fans), ages, HOURS_A_YEAR, seed=0)


def between(limits, style=",.0f"):
    return f"{limits[0]:{style}} to {limits[1]:{style}}"


verdict = "no evidence" if ageing.p_wear_out > 0.05 else "evidence"
report = {
    "Ageing": (
        f"There is {verdict} of wear-out: p = {ageing.p_wear_out:.2f} against a constant hazard.\n"
        f"The Weibull shape is {weibull.parameters['shape']:.2f} "
        f"({between(weibull.parameter_interval('shape', LEVEL), '.2f')})."
    ),
    "B10 life": (
        f"{b10:,.0f} h by the Weibull fit, and at least {b10_lower:,.0f} h.\n"
        f"With no family assumed: {km.quantile(0.1):,.0f} h, and at least {b10_exact:,.0f} h."
    ),
    "Mean life": (
        f"{mean:,.0f} h ({between(weibull.mean_life_interval(LEVEL))}), if the Weibull holds "
        f"past {last:,.0f} h,\nwhere {1 - weibull.restricted_mean(last) / mean:.0%} of that mean "
        f"lies and no fan was seen. A lognormal fits as well\n(AIC {lognormal.aic:.1f} against "
        f"{weibull.aic:.1f}) and gives {lognormal.mean_life():,.0f} h."
    ),
    "Next year": (
        f"Of the {ages.size} fans in service, {by_fit.expected:.1f} are expected to fail within "
        f"{HOURS_A_YEAR:,} h ({between(by_fit.interval(LEVEL))}).\nWith no family assumed: "
        f"{by_data.expected:.1f} ({between(by_data.interval(LEVEL))}), of which "
        f"{by_data.guess_share:.0%} rests on the prior's guess."
    ),
}

figure, axes = plt.subplot_mosaic(
    [["paper", "paper"], ["ageing", "forecast"], ["text", "text"]],
    figsize=(8.3, 11.7),
    height_ratios=[4, 3, 3],
    layout="constrained",
)
figure.suptitle(f"Diesel generator fans, with {LEVEL:.0%} limits", fontsize=15)
bs.probability_plot(fans, fit=weibull, level=LEVEL, ax=axes["paper"]).set_xlabel("Hours")
ageing.plot(axes["ageing"])
counts = np.arange(np.quantile(by_fit.counts, 0.999) + 2) - 0.5
for forecast, label in ((by_fit, "Weibull"), (by_data, "No family")):
    axes["forecast"].hist(forecast.counts, counts, density=True, histtype="step", label=label)
axes["forecast"].set(xlabel="Failures next year", ylabel="Probability")
axes["forecast"].spines[["top", "right"]].set_visible(False)
axes["forecast"].legend(frameon=False)
axes["text"].axis("off")
for row, (heading, text) in enumerate(report.items()):
    print(f"{heading}\n{text}\n")
    axes["text"].text(0, 0.95 - row / 4, heading, weight="bold", va="top")
    axes["text"].text(0.13, 0.95 - row / 4, text, va="top", fontsize=9.5)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/fan_report.png")
