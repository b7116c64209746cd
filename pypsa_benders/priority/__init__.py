"""Which sub-problem to solve next."""
