"""Margin methods that are not a measure of a loss distribution."""
