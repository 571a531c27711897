"""Patients and visits: completion, feedback, fit and predict.

Behind the public functions, expression is `[patient, visit, gene]`, so that a sample is one row. A
response is +1, -1 or 0 for unknown. A patient who is all NaN and 0 is the same as an absent one.
"""
