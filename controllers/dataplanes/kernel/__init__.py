"""The `kernel` dataplane: label tables as Linux MPLS and IP routes, set through pyroute2."""
