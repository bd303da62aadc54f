"""Reads other tools' formats.

A reader turns a file into a `Draft`, and only `convert.to_topology` makes a topology of that. To
add a format, write a reader and add a row to `formats.FORMATS`.
"""
