"""A density in, draws and evidence out."""
