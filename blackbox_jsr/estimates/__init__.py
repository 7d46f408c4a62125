"""The best answer that a log gives where a proof is out of reach."""
