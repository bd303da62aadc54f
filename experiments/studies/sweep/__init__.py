"""Many runs of one scenario: policies, loads, seeds and any parameter.

See docs/researchers/studies.md.
"""
