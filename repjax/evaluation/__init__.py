"""Cross-validation: folds, grids, metrics and devices."""
