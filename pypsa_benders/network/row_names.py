"""The names by which a later run finds a model's rows again."""

from __future__ import annotations

from pypsa_benders.network.layout import Layout, series_name


def row_names(layout: Layout) -> list[str]:
    """Return the name of each series of rows, in the order of their numbers."""
    return [series_name(family, label) for family in layout.rows for label in family.series_labels()]
