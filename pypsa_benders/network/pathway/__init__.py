"""What one horizon of a pathway leaves to the next."""
