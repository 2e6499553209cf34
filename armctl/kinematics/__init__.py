"""Geometry without time or I/O: rotations, chains, forward and inverse kinematics.

`a_T_b` is the 4x4 pose of frame b in frame a. Lengths are metres and angles radians.
"""
