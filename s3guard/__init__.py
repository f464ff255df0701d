"""s3guard: access control for any S3 store.

The command line, the configuration file and the HTTP APIs are the interface.
`__version__` is the only public Python name.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
