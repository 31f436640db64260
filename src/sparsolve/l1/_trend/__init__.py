"""Trend filtering: the ℓ1 norm of the higher differences of a signal."""
