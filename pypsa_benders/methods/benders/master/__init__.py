"""The master problem: a lower bound from all cuts, and the next candidate from those near the centre."""
