"""The posterior: its density, optima, samplers and checks."""
