"""Loop over a parameter and plot: the requests that three policies reject as the load grows.

The load is the share of all links' capacity that the requests would take on shortest paths.

    ./lab python experiments/scripts/plot_load.py [PICTURE]
"""

import os
import sys

import matplotlib.pyplot as plt
import pandas as pd

import mplslab

picture = sys.argv[1] if len(sys.argv) > 1 else "rejection.png"
policies = ["traditional", "cspf", "widest"]
rows = []
for load in range(20, 101, 20):
    requests = {"load": f"{load}%", "size": ["200kbps", "1Mbps"], "holding": "30s"}
    scenario = {"topology": "core10", "duration": "4min", "warm_up": "90s", "requests": requests}
    result = mplslab.simulate(scenario, policies=policies, seeds=5)
    rows += [{"load": load, **row} for row in result.summary]
rejected = pd.DataFrame(rows).query("figure == 'rejection_percent'")

print("Simulated: % of requests rejected, at each load in %")
print(rejected.pivot(index="load", columns="policy", values="mean").round(1))

figure, axes = plt.subplots(layout="constrained")
for policy, own in rejected.groupby("policy", sort=False):
    axes.plot(own["load"], own["mean"], marker="o", label=policy)
    axes.fill_between(own["load"], own["low"], own["high"], alpha=0.2)
axes.set(xlabel="Offered load (% of capacity)", ylabel="Requests rejected (%)", ylim=(0, None))
axes.set_title("Simulated on core10, with 95 % confidence intervals")
axes.legend()
figure.savefig(picture)
if os.geteuid() == 0 and "SUDO_UID" in os.environ:  # Give the file to the user who called sudo.
    os.chown(picture, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]))
print(f"The plot is in {picture}")
