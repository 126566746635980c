"""One setting of the controls for all the uncertain cases of a study."""
