"""The paper's studies and the benchmarks, as runs over a grid of settings."""
