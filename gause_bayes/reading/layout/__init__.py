"""A grid of cells becomes one table with named columns."""
