"""The one description of an experiment, which every method reads."""
