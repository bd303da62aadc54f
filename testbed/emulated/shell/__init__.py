"""Users' commands and interactive shells on a live lab's routers and hosts."""
