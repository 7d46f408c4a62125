"""The theorems that turn what a record shows into a bound."""
