"""A table's columns get their roles, and become ``Observations``."""
