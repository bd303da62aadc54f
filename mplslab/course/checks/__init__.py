"""The checks, which submitted code cannot read. Each takes a submission and returns findings."""
