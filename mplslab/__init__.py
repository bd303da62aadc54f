"""Learn and test MPLS traffic engineering."""

__version__ = "0.1.0"
