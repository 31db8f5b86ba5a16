"""All that a small problem can reach, listed once as arrays."""
