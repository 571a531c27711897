"""Cohorts to try things on."""

from repjax.datasets.generator import synthetic

__all__ = ["synthetic"]
