"""What a solved network says about its plan."""
