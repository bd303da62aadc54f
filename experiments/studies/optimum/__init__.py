"""Policies held against the optimum: in runs, in `compare` and in `survey`.

See docs/researchers/studies.md.
"""
