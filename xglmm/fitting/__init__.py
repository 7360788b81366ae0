"""Checked inputs go in, and a trained model comes out."""
