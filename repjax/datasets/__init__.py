"""Cohorts to try things on."""

from repjax.datasets.generator import synthetic
from repjax.datasets.interferon import ifnb

__all__ = ["ifnb", "synthetic"]
