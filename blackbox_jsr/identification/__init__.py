"""Heuristics that fit modes to pairs. A poor fit makes a bound loose, never wrong."""
