"""What is to be decided, and its laws. Each law is written here, and nowhere else."""
