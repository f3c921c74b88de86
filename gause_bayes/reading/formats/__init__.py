"""Bytes and frames become a grid of cells."""
