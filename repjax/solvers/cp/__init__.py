"""Masked non-negative CP decomposition."""
