"""Train an agent in Gymnasium to divide demands over paths, and then run it on real packets.

sudo ./lab python experiments/scripts/learn_splits.py [DATAPLANE]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import mplslab
from mplslab.gym import TrafficEngineeringEnv

day = {"model": "gravity", "seed": 1, "largest": 6, "load": "70%", "steps": 4, "step": "2s"}
scenario = {"topology": "core10", "demands": {**day, "streams": 64}}
env, rng = TrafficEngineeringEnv(scenario, paths=3), np.random.default_rng(1)


def agent(weights: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return np.asarray(weights[0] + weights[1] * seen[:6, None])  # By path: a + b * its demand.


def score(weights: np.ndarray, seed: int) -> float:
    (seen, _), total, over = env.reset(seed=seed), 0.0, False
    while not over:
        seen, reward, _, over, _ = env.step(agent(weights, seen))
        total += reward
    return total


best, spread = np.full((2, 6, 3), 0.2), np.full((2, 6, 3), 0.4)
for seed in range(100, 112):  # The cross-entropy method, on other days than the one that is run.
    tried = sorted(rng.normal(best, spread, (24, 2, 6, 3)), key=lambda each: -score(each, seed))
    best, spread = np.mean(tried[:6], axis=0), np.std(tried[:6], axis=0) + 0.02

learned = {"name": env.policy(partial(agent, best)), "label": "learned"}
result = mplslab.run(scenario, sys.argv[1] if sys.argv[1:] else None, policies=["ecmp", learned])
means = pd.DataFrame(result.steps).groupby("policy", as_index=False).mean(numeric_only=True)
print(f"Means of the steps, in per cent; the load is {result.runs[0].how}")
print(means[["policy", "least_peak_percent", "peak_percent", "load_peak_percent"]].round(1))
