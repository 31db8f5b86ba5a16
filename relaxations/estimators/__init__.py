"""Means over scenarios: bounds, policies' values and certificates."""
