"""Searches for proofs of bounds on the rate of known matrices. `proof.matrices` checks them.

`stages` lists what is tried, and in which order. A fault here can only loosen a bound.
"""
