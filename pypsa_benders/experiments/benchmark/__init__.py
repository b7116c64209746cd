"""Time and memory, measured or simulated."""
