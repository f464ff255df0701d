"""The server, the pipeline, and the operations that need more than forwarding."""
