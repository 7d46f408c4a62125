"""Certificates: what they claim, how they are stored, and how they are checked."""
