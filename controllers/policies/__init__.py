"""The built-in policies, one in each file. To write your own, copy one and change it.

A policy imports its base class and its answers from `controllers.policies.base`.
"""
