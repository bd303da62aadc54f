"""One run of a scenario under one policy: its timeline, statistics, results and output folder."""
