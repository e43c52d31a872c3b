"""Model files, and the one record that every kind of model becomes."""
