"""Smile models."""
