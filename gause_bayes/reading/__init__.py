"""Files and frames become ``Observations``."""
