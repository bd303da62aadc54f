"""The network under test, emulated or simulated, behind the interface in `backend.py`."""
