"""Training runs: their settings, the scenarios they meet, and the loop."""
