"""The agents of `controllers.signalling.agents` as processes, each in its router's namespace."""
