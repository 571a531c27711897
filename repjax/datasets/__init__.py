"""Cohorts to try repjax on: a synthetic one, and the paper's."""

from repjax.datasets.generator import synthetic
from repjax.datasets.interferon import ifnb

__all__ = ["ifnb", "synthetic"]
