"""The S3 wire: requests, errors, XML and the operation table. No I/O."""
