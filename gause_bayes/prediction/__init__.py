"""What given parameters lead to: curves, counts, forecasts and simulations."""
