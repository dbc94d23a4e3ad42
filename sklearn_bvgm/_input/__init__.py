"""Checking the user's arguments and data, and turning them into arrays."""
