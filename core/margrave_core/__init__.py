"""Interfaces, domain types, the margin engine and shared numerics. Names no plugin, touches no file."""
