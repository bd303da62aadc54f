"""TEAM's measurement tool: read link loads by SNMP, predict them, and detect changes in them."""
