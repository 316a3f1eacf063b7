"""From a problem to a task and its grids."""
