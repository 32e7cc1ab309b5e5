"""`validate`: fit without parts of a table, and score the predictions of those parts."""
