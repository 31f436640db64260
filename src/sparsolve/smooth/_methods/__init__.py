"""The methods of `minimize`. Each is a generator of iterates, and one driver runs them all."""
