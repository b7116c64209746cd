"""CSV folders as people and spreadsheets save them."""
