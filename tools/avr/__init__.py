"""Building the firmware, and running it without a board."""
