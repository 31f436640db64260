"""The trade-off curve of the ℓ1/ℓ2 problem: on a grid, or exactly."""
