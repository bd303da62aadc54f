"""The namespaces and links of an emulated network, with their queues, delays and counters."""
