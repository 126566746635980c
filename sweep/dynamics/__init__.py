"""Trajectories, what they settle on, and how equilibria change along a parameter."""
