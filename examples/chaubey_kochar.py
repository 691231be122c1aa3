"""The three figures of Chaubey and Kochar (2000), from their Table 1."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayessurv as bs

# Minutes to breakdown as that table prints them; three values differ from Nelson's.
KV32 = "0.27 0.4 0.69 0.79 2.75 3.19 9.88 13.95 15.93 27.8 53.4 82.85 89.29 100.58 215.1"
KV34 = (
    "0.18 0.78 0.96 1.31 2.78 3.16 4.15 4.67 4.85 6.5 7.35 8.01 8.27 12.06 31.75 32.52 33.91 "
    "36.71 72.89"
)
kv32, kv34 = (bs.kaplan_meier([float(x) for x in row.split()]) for row in (KV32, KV34))
weibull = bs.Weibull(shape=0.771, scale=11.22)
upper, lower = bs.ordered_pair(kv32, kv34)
smooth_upper, smooth_lower = bs.smooth_pair(kv32, kv34, monotone=False)
panels = {
    "1. 32 kV, above a Weibull bound": (
        bs.at_least(kv32, weibull),
        bs.smooth_at_least(kv32, weibull, monotone=False),
    ),
    "2. 34 kV, below 32 kV": (lower, smooth_lower),
    "3. 32 kV, above 34 kV": (upper, smooth_upper),
}

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for ax, (title, (rough, smooth)) in zip(axes, panels.items(), strict=True):
    rough.plot(ax, interval=None, label="ordered")
    smooth.plot(ax, label="ordered and smooth")
    ax.set(title=title, xlabel="Minutes")
    print(f"{title}: rate {smooth.rate:.6f}, median {smooth.median():.2f} minutes")
weibull.plot(axes[0], until=215, label="bound", linestyle=":")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/chaubey_kochar.png")
