"""The models that start from the distribution of lives: age alone, and path."""
