"""How much of the sphere can have been missed, and what that costs."""
