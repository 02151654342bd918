"""The network family for plants and for the published problems, and the inputs that it reads."""
