"""What a run of any method has: its resources, its record, its limits and its checkpoint."""
