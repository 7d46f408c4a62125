"""Tests of the model, and why a result is inconclusive. Nothing here enters a bound."""
