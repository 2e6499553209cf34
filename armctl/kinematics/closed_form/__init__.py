"""Inverse kinematics in closed form, composed from a few geometric subproblems.

With the axes taken at the zero pose, the tool's displacement from that pose is the product of one
screw motion a joint: D = e1 e2 ... en. Each solver peels the factors off one by one.
"""
