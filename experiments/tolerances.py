"""How far real traffic may stray from what was asked before its figures are doubted."""

LATE_S = 0.25
"""How far off schedule a flow or an event may be."""

LEAST_SHARE_SENT = 0.98
"""Of the packets that a sender was asked for."""
