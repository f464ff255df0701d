"""Signatures, signed bodies and checksums. No I/O."""
