"""Time-expanded networks: their arrays, how they are built, swept and reduced."""
