"""The two kinds of real router, Open vSwitch and Linux MPLS: starting them and reading them."""
