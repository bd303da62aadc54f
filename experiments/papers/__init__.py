"""`reproduce`: repeat the experiments of five papers, and test their claims.

Each paper has a folder: runs.py has its experiments, other files its claims and figures, and
__init__.py its `Paper` class. To add a paper, also name that class in `reproduce.PAPERS`.
"""
