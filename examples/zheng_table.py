"""Table 1 of Zheng (1996): stopping all units at 0.7, against exponential stopping of that mean."""

import numpy as np
import pandas as pd
from scipy import stats

import bayessurv as bs

truth, n, runs = stats.uniform(0, 1), 1000, 2000
u = np.arange(1, 20) / 20
plan = bs.LifeTestPlan(truth, n, horizon=1)
table = pd.DataFrame(index=pd.Index(u, name="u"))
for name, stopping, seen in (("Type I", 0.7, u < 0.7), ("random", bs.Exponential(1 / 0.7), u < 1)):
    data = bs.simulate(truth, n, batch=runs, censoring=stopping, seed=0)
    estimate = bs.known_censoring(data, censoring=stopping)
    survival = estimate.survival(u[seen])
    table.loc[seen, f"{name}: mean"] = survival.mean(axis=0)
    table.loc[seen, f"{name}: m.s.e. × 1e4"] = 1e4 * np.mean((survival - 1 + u[seen]) ** 2, axis=0)
    print(f"{name}: mean test time {data.time.mean():.4f}, expected {plan.test_time(stopping):.4f}")
table["(7) × 1e4"] = 1e4 * (1 - u) * (np.exp(u / 0.7) - (1 - u)) / n
print(table.round(4).to_string(na_rep=""))
