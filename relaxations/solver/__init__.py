"""The one link to HiGHS: programs as arrays, solved afresh or kept and changed."""
