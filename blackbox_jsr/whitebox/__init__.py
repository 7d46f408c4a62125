"""Bounds for known matrices."""
