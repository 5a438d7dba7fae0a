"""The fleet planner: the least cost of total load, over exactly what the vehicles can do."""
