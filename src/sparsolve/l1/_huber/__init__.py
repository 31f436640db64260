"""Huber regression as an ℓ1/ℓ2 problem, and Newton's method for it."""
