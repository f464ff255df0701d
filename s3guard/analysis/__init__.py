"""Saying why, offline: explain, lint, test cases and replay, all on the server's own authorizer. No I/O."""
