"""Sampling the compiled density with nutpie."""
