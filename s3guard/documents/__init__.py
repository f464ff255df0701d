"""JSON and YAML that people wrote, read so that every value keeps its place and spelling."""
