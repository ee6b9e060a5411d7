"""Checks that find what is wrong with a fitted model, and name the cure."""
