"""Fitted models with their cohort's names: saving, loading, and applying them to new cohorts."""
