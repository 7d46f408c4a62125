"""How much of the sphere random samples can have missed."""
