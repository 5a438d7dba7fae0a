"""Where a run's vehicles are too few for the system to notice them."""

SMALL_FLEET_MW = 1.0
"""Their mean load, over the whole market. It is that of some 2,500 commuters' cars."""
