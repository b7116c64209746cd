"""From scenarios to their models, as arrays."""
