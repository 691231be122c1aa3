"""The wait for a first result: whole processes, with no cache of compiled code, beside lifelines.

    python benchmarks/first_result.py

Each time is the least of five, and the programs take turns.
"""

import os
import subprocess
import sys
import tempfile
import time

IMPORTS = "import jax, pandas, matplotlib.pyplot"

OURS = """
import bayessurv as bs
data = bs.datasets.lung("sex")
print(bs.kaplan_meier(data).summary(horizon=730))
print(bs.logrank(data))
posterior = bs.DirichletProcess(bs.Exponential(1 / 400), 2).posterior(data)
print(posterior.interval([180, 365], seed=0))
print(posterior.summary(horizon=730))
print(bs.compare(posterior, seed=0))
posterior.plot(at_risk=True).figure.savefig("ours.png")
"""

# The nearest that lifelines comes: it has no posterior.
LIFELINES = """
import matplotlib.pyplot as plt
from lifelines import KaplanMeierFitter, datasets, plotting, statistics, utils
lung = datasets.load_lung()
fits = [KaplanMeierFitter().fit(g.time, g.status, label=str(sex)) for sex, g in lung.groupby("sex")]
for fit in fits:
    print(fit.median_survival_time_, utils.median_survival_times(fit.confidence_interval_))
    print(utils.restricted_mean_survival_time(fit, 730), fit.predict([180, 365]))
    fit.plot()
print(statistics.multivariate_logrank_test(lung.time, lung.sex, lung.status).summary)
plotting.add_at_risk_counts(*fits)
plt.savefig("lifelines.png")
"""

PROGRAMS = {"The imports alone": IMPORTS, "bayessurv": OURS, "lifelines": LIFELINES}
LIMITS = {"bayessurv": 4}


def seconds(program, folder):
    settings = {"MPLBACKEND": "Agg", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | settings,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        rounds = [[seconds(program, folder) for program in PROGRAMS.values()] for _ in range(5)]
    least = [min(times) for times in zip(*rounds, strict=True)]
    for name, wait in zip(PROGRAMS, least, strict=True):
        ratio, verdict = wait / least[0], ""
        if name in LIMITS:
            verdict = f", limit {LIMITS[name]}: {'met' if ratio <= LIMITS[name] else 'MISSED'}"
        print(f"{name:30} {wait:5.1f} s  {ratio:4.1f} × the imports{verdict}")


if __name__ == "__main__":
    main()
