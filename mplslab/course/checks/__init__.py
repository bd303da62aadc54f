"""One module for each kind of exercise. A check takes a submission, and gives its findings."""
