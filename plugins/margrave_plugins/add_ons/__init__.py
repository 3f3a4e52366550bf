"""Add-ons to initial margin."""
