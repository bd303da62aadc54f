"""The course: exercises, and the grading of what students hand in.

`manifest` and `exercise` read an exercise's folder, and `catalogue` finds and copies one. `grader`
gives a student's folder to the `checks`, as a `Submission`.
"""
