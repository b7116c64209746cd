"""The barrier method: Newton steps on the same split into a capacity master and years."""
