"""Test traffic on real packets: sending it, and recording it at the hosts."""
