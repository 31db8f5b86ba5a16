"""Fitting values and tuning penalties."""
