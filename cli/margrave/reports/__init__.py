"""Governance reports. Each kind has a module that turns the inventory's records into a `Document`."""
