"""Prices for the limits, the parts' values at them, and the greedy policy."""
