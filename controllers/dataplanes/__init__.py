"""The ways to install label tables: in a model, in Open vSwitch and in the Linux kernel."""
