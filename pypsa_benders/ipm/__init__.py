"""A primal-dual interior-point solver for block-angular programs. docs/barrier.md has its equations.

It knows no method and no proof. Start reading at ``solver.py``.
"""
