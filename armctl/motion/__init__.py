"""Paths, their timing, streams and the guard. Nothing here reads a clock or does I/O."""
