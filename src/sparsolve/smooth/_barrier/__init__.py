"""The barrier method of `minimize_convex`."""
