"""Other tools' formats. A reader gives a `Draft`, and `tidy` alone makes a topology of it."""
