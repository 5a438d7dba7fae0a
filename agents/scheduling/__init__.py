"""What the built-in strategies are made of: from views to the planners' problems, and from plans to kW."""
