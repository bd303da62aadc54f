"""A user's own OpenFlow application, which programs the switches in place of the lab.

`process.py` is the lab's side. The other files run in the application's process, from `runner.py`.
"""
