"""What a run keeps for later ones, and how that is matched to a changed problem and priced anew."""
