"""Policies as a user would write them."""


class TakingTurns:
    """Solves whichever has waited longest, and counts what it is told."""

    def __init__(self):
        self.state = {"solves": 0}
        self.seen, self.outcomes = [], []

    def choose(self, features):
        self.seen.append(features)
        return [] if features["solved"].any() else [features["waited"].argmax()]

    def observe(self, outcome):
        self.state["solves"] += 1
        self.outcomes.append(outcome)
