"""The parts of a lab that stays up: remote calls, the southbound process, and users' commands."""
