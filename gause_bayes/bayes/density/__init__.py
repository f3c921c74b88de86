"""The compiled log posterior."""
