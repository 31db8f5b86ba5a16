"""Cuts with the memory carried, for a linear process on right-hand sides."""
