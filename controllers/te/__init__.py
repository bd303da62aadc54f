"""Traffic engineering: admission control, path planning, preemption and the LSP database.

A request enters at `admission.py`. `lsp_selection.py` finds it existing LSPs, or has `engine.py`
place a new one: `planning.py` asks the policy, and `lsp_database.py` has the plan signalled.
"""
