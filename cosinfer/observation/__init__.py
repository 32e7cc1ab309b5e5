"""How a soil's exchange becomes a reading."""
