"""A CVaR of the total, as the mean of a problem that first decides a threshold."""
