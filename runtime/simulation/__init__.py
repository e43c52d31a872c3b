"""Motion in time: series, stepped sines, Poincaré sections and basins of attraction."""
