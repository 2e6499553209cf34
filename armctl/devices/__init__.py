"""Talking to real servos: the serial link, one driver a protocol, and the rig that uses them."""
