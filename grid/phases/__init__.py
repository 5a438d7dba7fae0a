"""The unbalanced power flow: a network in symmetrical components, its engines, and its limits on each phase."""
