"""Ways to state a problem that bring their own method."""
