"""The best that any routing could do, and how to move LSPs towards it.

See docs/researchers/studies.md.
"""
