"""Channel state information (CSI): from the true gains to the observed ones."""
