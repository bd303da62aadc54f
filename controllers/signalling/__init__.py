"""JOINED: say what this folder does."""
