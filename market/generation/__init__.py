"""The rule "merit-order": generators, their network, and their dispatch (Valentine 2015, ch. 2)."""
