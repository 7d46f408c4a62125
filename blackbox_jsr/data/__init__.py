"""Trajectories and logs: what is assumed of them, their checks and their storage."""
