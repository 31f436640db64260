"""Optimal control with piecewise-constant inputs."""
