"""Non-negative least squares."""
