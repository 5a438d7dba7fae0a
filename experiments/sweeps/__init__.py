"""Parameter sweeps: their file, their designs, and their folder."""
