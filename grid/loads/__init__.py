"""What a feeder draws and generates without vehicles: its loads through time, and its plants."""
