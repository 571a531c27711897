"""Diagnoses of the data, whatever the verdict: gene weights, the rank, and the filling of gaps."""
