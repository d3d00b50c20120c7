"""What the first-passage methods share: meshes, extrapolation, and the laws and legs they need."""
