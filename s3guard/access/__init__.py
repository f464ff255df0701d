"""From a call to a decision: what the server and the offline commands share. No I/O."""
