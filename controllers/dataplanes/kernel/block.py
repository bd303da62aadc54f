"""What the testbed and the kernel dataplane must agree on. It imports nothing, to be cheap."""

INGRESS_BLOCK = 1
"""The tc block that holds the filters for what arrives on any of a router's ports."""

UNCOUNTED_BYTES = 14
"""On the way in, tc sees a packet without its Ethernet header."""
