"""Marzo and others: agents that move bandwidth to the paths whose calls are being rejected.

FBO takes only free bandwidth. FNO also borrows from the paths of the same ingress, and ALP from
any path on a link. ALP rejects the fewest calls, and sends the most messages.

    ./lab python experiments/scripts/reallocation.py
"""

import pandas as pd

import mplslab

options = {"step": "2Mbps", "refresh": "2min"}
policies = [
    {"name": "fbo", "label": "fixed", "trigger": "never", **options},
    {"name": "fbo", **options},
    {"name": "fno", **options},
    {"name": "alp", **options},
]
# In this built-in scenario, 34 paths carry calls for an hour, and their loads change twice.
result = mplslab.simulate("reallocation", policies=policies)

runs = pd.DataFrame(result.figures)
columns = ["policy", "requests", "rejection_percent", "agent_messages"]
print("Simulated: one seed")
print(runs[columns].round(1).to_string(index=False))
