"""Rahim-Amoud, Merghem-Boulahia and Gaiti: agents that share LSPs, against an LSP for each request.

An agent reuses an LSP, or enlarges one, before it creates another. So there are fewer LSPs and
less signalling. Bandwidth that is idle in one LSP is of no use to others, so more is rejected.

    ./lab python experiments/scripts/lsp_creation.py
"""

import pandas as pd

import mplslab

# This built-in scenario has some 1,000 requests, and the policies `cspf` and `lsp-creation`.
result = mplslab.simulate("lsp-creation", seeds=3, tables=True)

runs = pd.DataFrame(result.figures).set_index(["policy", "seed"])
table = pd.DataFrame(
    {
        "LSPs at the end": pd.DataFrame(result.final_lsps).groupby(["policy", "seed"]).size(),
        "set-ups and resizes": runs["setups"] + runs["resizes"],
        "rejected %": runs["rejection_percent"],
    }
)
print("Simulated: means of 3 seeds")
print(table.groupby("policy").mean().round(1).reset_index().to_string(index=False))
