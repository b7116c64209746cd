"""Benders decomposition for PyPSA networks with many weather years."""
