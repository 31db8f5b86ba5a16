"""The inner problem of one scenario."""
