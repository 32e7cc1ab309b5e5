"""What is saved: each kind of result, its typed record, and the reading of older formats."""
