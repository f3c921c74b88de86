"""Validated, read-only counts."""
