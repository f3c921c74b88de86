"""The ``fit_*`` functions, the fits that they return, and comparison."""
