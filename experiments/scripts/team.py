"""Scoglio and others: TEAM against a traditional manager, on a network of 40 routers.

The traditional manager rejects a request that does not fit its shortest path. TEAM finds other
paths, and preempts requests of low priority (7) for those of high priority (0).

    ./lab python experiments/scripts/team.py
"""

import pandas as pd

import mplslab

# The paper's medium load. The requests are ten times as large as in `team-medium`, and ten times
# fewer, so that the script takes seconds.
scenario = {
    "topology": "isp40",
    "duration": "500s",
    "warm_up": "300s",
    "requests": {
        "load": "50%",
        "size": ["10Mbps", "50Mbps"],
        "holding": "100s",
        "priority": [0, 7],
    },
}
result = mplslab.simulate(scenario, policies=["traditional", "team"], seeds=2)

columns = {
    "rejection_percent": "rejected %",
    "rejection_priority_0_percent": "priority 0",
    "rejection_priority_7_percent": "priority 7",
    "dropped_percent": "dropped by preemption %",
}
means = pd.DataFrame(result.figures).groupby("policy", sort=False)[list(columns)].mean()
print("Simulated: means of 2 seeds")
print(means.rename(columns=columns).round(1).reset_index().to_string(index=False))
