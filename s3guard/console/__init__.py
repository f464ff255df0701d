"""The console for account administrators: server-rendered pages on the ops listener, with no JavaScript."""
