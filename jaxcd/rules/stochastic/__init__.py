"""Methods whose gradients come from a batch of each node's samples."""
