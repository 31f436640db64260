"""Krylov methods: one recurrence a file, under one driver that measures the true residual."""
