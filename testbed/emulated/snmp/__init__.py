"""An SNMP agent in each router, the MPLS tables that it serves, and the polling of its counters."""
