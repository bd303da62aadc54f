"""The backend of the sim dataplane: label tables in memory, and a fluid model of the traffic."""
