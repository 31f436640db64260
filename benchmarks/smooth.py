"""Smooth convex programs."""

GROUPS: list = []
