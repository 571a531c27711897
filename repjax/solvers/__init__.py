"""Solvers that know arrays alone: NNLS, CP and linear classifiers."""
