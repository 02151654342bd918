"""Masked recurrent PPO, and its networks."""
