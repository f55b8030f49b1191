"""Readers for channel files and study files."""
