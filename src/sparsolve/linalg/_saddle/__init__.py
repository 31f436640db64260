"""`solve_kkt`: each method approximates the inverse, and one loop judges and certifies."""
