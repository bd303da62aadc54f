"""Reads the files that users write: scenarios, topologies, LSPs, and other tools' formats."""
