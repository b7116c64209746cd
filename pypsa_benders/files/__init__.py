"""Files that are never left half written."""
