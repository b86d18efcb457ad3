"""Decode, warp, stack, encode. No I/O."""
