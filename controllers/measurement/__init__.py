"""TEAM's measurement tool: read the links' loads and queues, predict loads, and detect changes."""
