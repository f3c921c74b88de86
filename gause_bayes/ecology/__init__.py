"""What the equations imply at given rates: communities, equilibria and long-run outcomes."""
