"""Policies for base stations: whom to serve, at what power, and when to sleep."""
