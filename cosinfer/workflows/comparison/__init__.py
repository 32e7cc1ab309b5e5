"""Candidates, their evidence and their average."""
