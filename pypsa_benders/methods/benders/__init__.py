"""The decomposition: master, cuts, sub-problems, bounds and schedules."""
