"""The HTTP API of a live lab. docs/api.md describes it."""
