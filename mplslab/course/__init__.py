"""The course: its exercises, and the grading of what students hand in."""
