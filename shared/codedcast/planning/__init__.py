"""From caches and a number of files to a scheme. `planner` is the way in."""
