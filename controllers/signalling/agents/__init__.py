"""Distributed signalling: an agent at each router, as a state machine with no I/O and no clock.

An agent cannot reach the TE database or the engine. See docs/researchers/agents.md.
"""
