"""Servo protocols as bytes in and packets out: no I/O, no clock, only the standard library."""
