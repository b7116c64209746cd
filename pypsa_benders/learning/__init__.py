"""Training a policy, and the trained policy with its file."""
