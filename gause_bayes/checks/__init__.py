"""Checks of a model against its data, the same for every method."""
