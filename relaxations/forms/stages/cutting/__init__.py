"""Cuts: making them, and the penalty and the policy that are made of them."""
