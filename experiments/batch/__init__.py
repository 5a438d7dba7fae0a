"""Many runs, one row each: what sweeps, comparisons and studies share."""
