"""Fits that stop at a gap, go on from older values, and survive a stop."""
