"""Methods that send compressed differences, and the compressors."""
