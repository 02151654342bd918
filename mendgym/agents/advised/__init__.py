"""The plant agent that reads the planner's advice, and learns where to depart from it."""
