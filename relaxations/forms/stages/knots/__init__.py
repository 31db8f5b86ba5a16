"""Values on knots, which see the integer variables that cuts relax."""
