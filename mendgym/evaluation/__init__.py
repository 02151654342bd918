"""From policies to their costs on the same episodes, with intervals."""
