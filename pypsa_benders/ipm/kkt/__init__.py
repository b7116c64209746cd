"""The Newton systems: each block's normal equations, and the Schur complement of the first stage."""
