"""The studies `run`, `simulate`, `sweep`, `compare` and `survey`, and the driver that runs them.

Start with driver.py. The sub-folders import this folder's modules, and never the reverse.
"""
