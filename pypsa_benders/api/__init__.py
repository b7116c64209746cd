"""The functions that users call, and the choice of a method for them."""
