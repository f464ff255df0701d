"""The upstream client, and what each backend supports."""
