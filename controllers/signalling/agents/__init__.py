"""An agent for each router, as a state machine that does no I/O and reads no clock.

Nothing here can reach the global ledger, the engine or the broker. See docs/researchers/agents.md.
"""
