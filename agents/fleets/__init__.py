"""Vehicles and stations as arrays: sessions, batteries, travel models, and charging logs with their readers."""
