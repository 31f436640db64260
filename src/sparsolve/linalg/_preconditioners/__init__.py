"""Approximate inverses. Each file has the mathematics; `_public` has the argument checks."""
