"""What reproduces the papers, and the benchmarks. Run them from the checkout's root."""
