"""`compare` and `survey`: how far policies are from the optimum.

See docs/researchers/studies.md.
"""
