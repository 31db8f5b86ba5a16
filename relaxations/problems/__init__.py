"""What a user writes, and the checked ways in which the toolkit calls it."""
