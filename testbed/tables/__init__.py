"""Read routers' tables with the tools that a student would use, and with no controller."""
