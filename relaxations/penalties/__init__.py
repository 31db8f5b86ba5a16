"""Value estimates, and the charges and greedy policies that are made of them."""
