"""From solutions back to PyPSA's tables and files."""
