"""From a plant to a schedule that can be issued."""
