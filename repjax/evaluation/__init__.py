"""Folds, metrics and verdicts. The engine does the running."""
