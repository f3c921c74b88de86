"""The posterior's optima, and coordinates fitted to them."""
