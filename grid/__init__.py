"""The feeder, its power-flow engines, and the enforcement of its limits. Knows no prices or vehicles."""
