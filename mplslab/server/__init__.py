"""A live lab: the daemon that runs its network, its controller, and its stored state."""
