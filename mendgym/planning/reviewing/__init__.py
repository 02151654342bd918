"""The manager's questions: intervals, stock and budget."""
