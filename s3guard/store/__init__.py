"""Durable state: entities, claims on keys, and notes about uploads."""
