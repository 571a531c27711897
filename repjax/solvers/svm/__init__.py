"""Linear classifiers with a free intercept: the support vector machine, and its relatives.

api.py          `svm`, which checks its arguments
family.py       the options that choose a loss and a penalty
solver.py       the problem's set-up, the final certificate, and feature elimination
problem.py      the problem, and the duality gap that bounds any answer's excess
losses.py       the hinge and the cross-entropy
penalty.py      the ridge, with an ℓ1 term and constraints
admm.py         the steps
design.py       the one factorisation that all steps and all values of `lam` share
anderson.py     an extrapolation of the steps, for speed
derivative.py   the derivative, from the optimality conditions
newton.py       a quicker way to a path of cross-entropy classifiers, for en-lr and direct
"""
