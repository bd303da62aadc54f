"""The simulation tool of TEAM: the engine alone, from event to event, with no traffic."""
