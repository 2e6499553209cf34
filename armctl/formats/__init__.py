"""Readers for what users write or bring. Each raises ConfigError, naming the file and the remedy."""
