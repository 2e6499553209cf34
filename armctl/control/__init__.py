"""The control loop, the pure step inside it, and the two faces through which callers drive it."""
