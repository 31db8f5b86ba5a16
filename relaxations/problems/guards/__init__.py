"""Noticing a problem that breaks its contract, or that has changed."""
