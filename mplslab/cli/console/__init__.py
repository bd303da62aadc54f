"""The `console` command: a prompt for a live lab, in the manner of Mininet's."""
