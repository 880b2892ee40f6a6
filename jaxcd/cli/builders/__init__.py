"""The functions that configs name, where the library's own take more than plain values."""
