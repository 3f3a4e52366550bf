"""Walks a methodology through history, and sets each margin against the loss that followed."""
