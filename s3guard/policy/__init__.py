"""The policy language and the authorizer. No I/O."""
