"""The solvers, which know nothing of cohorts, folds or files.

    cp/             masked non-negative CP, by alternating least squares (`als.py`)
    nnls/           non-negative least squares, by `projected_gradient.py` and `active_set.py`
    svm/            linear classifiers, by ADMM (`admm.py`)
    logistic.py     logistic regression on a few features, by Newton's method

In each package, `api.py` checks a user's arguments, and `solver.py` runs the algorithm and gives it
a derivative. The rest of repjax calls the latter's `solve_cp`, `solve_nnls` and `solve_svm`. The
algorithm itself is a state, `init`, `step` and `terminate`. They all share:

    loop.py         the loop that runs them
    status.py       when to stop, and the status of a result
    implicit.py     derivatives from the optimality conditions
    arithmetic.py   products at full precision, and division that is safe at 0
    linalg.py       factorisations and linear systems
    batching.py     what makes a `vmap` cheap
"""
