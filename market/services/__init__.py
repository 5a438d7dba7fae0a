"""What the system buys besides energy: ancillary services and demand response."""
