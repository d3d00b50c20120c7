"""Methods that invert a transform, and the transforms that they are given."""
