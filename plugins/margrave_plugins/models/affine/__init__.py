"""The parts of the affine factor model."""
