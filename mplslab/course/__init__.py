"""Coursework: the exercises, and the marking of what students hand in."""
