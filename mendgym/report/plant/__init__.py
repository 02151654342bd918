"""The report on a plant: its page, its files and its summary."""
