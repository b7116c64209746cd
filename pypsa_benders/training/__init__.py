"""Train a policy on problems in plain arrays: first by imitation, then by reinforcement."""
