"""One small interface to HiGHS, Clarabel and Gurobi."""
