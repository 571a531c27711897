"""Solvers that know arrays alone.

    cp/             masked non-negative CP, by alternating least squares (`cp/als.py`)
    nnls/           non-negative least squares, by projected gradient and an active set
    svm/            linear classifiers, by ADMM (`svm/admm.py`)
    logistic.py     logistic regression on a few features, by Newton's method

In each package, `api.py` checks a user's arguments, and `solver.py` runs the algorithm and gives it
a derivative. The algorithm itself is a state, `init`, `step` and `terminate`. They all share:

    loop.py         the loop that runs them
    status.py       when to stop, and the status of a result
    implicit.py     derivatives from the optimality conditions
    arithmetic.py   products at full precision, and division that is safe at 0
    linalg.py       factorisations and linear systems
    batching.py     what makes a `vmap` cheap
"""
