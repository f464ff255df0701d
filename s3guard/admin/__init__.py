"""The IAM and STS Query APIs, as functions from a snapshot to a result and its changes. No I/O."""
