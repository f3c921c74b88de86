"""The compiled solver and its derivatives. It knows nothing of data, priors or PyMC."""
