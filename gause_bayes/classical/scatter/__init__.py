"""Errors of estimates that allow for process noise, unequal scatter and differing cultures."""
