"""Accounts, users, groups and buckets, and the snapshot that holds them. No I/O."""
