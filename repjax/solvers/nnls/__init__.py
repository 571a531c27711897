"""Non-negative least squares: minimise ‖A x - b‖ over x ≥ 0.

api.py                  `nnls`, which checks its arguments and weighs the rows
solver.py               the phases in their order, and the derivative
problem.py              the problem in the span of its columns, which many targets share
projected_gradient.py   the steps that find which variables are positive
active_set.py           the exact finish
free_set.py             its linear algebra
certificate.py          the proof that no residual is shorter
"""
