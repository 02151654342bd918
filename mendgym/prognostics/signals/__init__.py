"""From a unit's readings as they were taken to what a model sees."""
