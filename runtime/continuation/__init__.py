"""Following a curve F(y) = 0, whatever the equations mean."""
