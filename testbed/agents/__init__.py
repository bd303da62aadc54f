"""The agents of `controllers.agents` as processes, each in its router's namespace."""
