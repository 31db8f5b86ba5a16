"""Playing policies on a history."""
