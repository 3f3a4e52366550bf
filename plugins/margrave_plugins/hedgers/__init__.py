"""Partial hedges."""
