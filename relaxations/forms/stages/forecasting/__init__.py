"""Values from lookaheads on the forecast, for any process."""
