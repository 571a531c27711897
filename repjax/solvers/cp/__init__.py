"""Masked non-negative CP decomposition: a tensor as a sum of `rank` outer products.

    api.py          `cp_als`, which checks its arguments
    solver.py       the best of several starts, and the derivative
    starts.py       where a fit begins, and how a dead component is revived
    als.py          the sweeps of alternating least squares
    tensor.py       the measured cells, and each factor's normal equations
    pivoting.py     their small non-negative solves
    factors.py      `Factors`, and the turn from users' layout to the solver's

Here a tensor's second axis has been moved to the end, so that a cohort is `[patient, visit, gene]`
and a sample is one row. Whatever the tensor, that axis is called its genes, and an index of all the
others a sample. Its factors are in that order too, and each is `[component, size]`.
"""
