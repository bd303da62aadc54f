"""The HTTP API of a live lab, and its client. docs/reference/api.md describes it."""
