"""The theorems for logs: where a true mode must be. One module for each section of the proofs."""
