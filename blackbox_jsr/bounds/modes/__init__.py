"""How far a true mode can be from a fitted one. The proofs are in docs/proofs.md, under "Logs"."""
