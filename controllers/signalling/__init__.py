"""How LSPs get their labels and reach the routers' tables.

`base.py` has the interface and its implementations by name, and `orders.py` what passes through it.
"""
