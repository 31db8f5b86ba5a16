"""Noise with a past."""
