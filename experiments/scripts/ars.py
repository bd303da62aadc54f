"""Oliveira, Ravetti and Mateus: shortest paths against adaptive routing (ARS).

Three flows of 1 Mb/s have their shortest paths over one link of 2 Mb/s. ARS gives the third flow
a longer path, and no packet is lost.

    sudo ./lab python experiments/scripts/ars.py    # real packets on openflow; or add `kernel`
    ./lab python experiments/scripts/ars.py sim     # an estimate, without root
"""

import sys

import pandas as pd

import mplslab

dataplane = sys.argv[-1] if len(sys.argv) > 1 else "openflow"
scenario = {
    "topology": "concentrator",
    "duration": "5s",
    "flows": [
        {"name": "LSP1", "from": 2, "to": 12, "rate": "1Mbps"},
        {"name": "LSP2", "from": 1, "to": 11, "rate": "1Mbps"},
        {"name": "LSP3", "from": 0, "to": 10, "rate": "1Mbps"},
    ],
}
try:
    result = mplslab.run(scenario, dataplane, policies=["spf", "ars"])
except mplslab.LabError as error:
    sys.exit(f"error: {error}")

flows = pd.DataFrame(result.flows)
flows["path"] = flows["path"].str.join("-")
columns = ["policy", "name", "path", "sent", "loss_percent", "delay_mean_ms"]
print("Simulated" if result.runs[0].simulated else f"Measured on real packets ({dataplane})")
print(flows[columns].round(1).to_string(index=False))
