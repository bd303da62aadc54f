"""The papers' experiments, with each published claim held against what this project finds."""
