"""Particle filters, and dtw-pf, which follows degradation towards a threshold."""
