"""The long run of equations that are not those of Lotka–Volterra."""
