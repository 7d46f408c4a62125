"""Which samples go where, and how the risk is spent."""
