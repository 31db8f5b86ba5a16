"""A function from states of any shape to numbers."""
