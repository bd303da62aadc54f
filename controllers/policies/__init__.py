"""The policies, one to a file. `base` is their interface and `loading` finds them by name."""
