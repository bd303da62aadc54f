"""The HTTP API of a live lab. docs/reference/api.md describes it."""
