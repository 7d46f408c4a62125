"""Families of Lyapunov functions: their constraints and their geometry."""
