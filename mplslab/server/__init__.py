"""A lab that stays up: the network under it, its controller, and its stored state."""
