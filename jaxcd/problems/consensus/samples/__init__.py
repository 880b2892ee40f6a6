"""How the nodes store their samples: padded dense arrays, sparse matrices and held-out sets."""
