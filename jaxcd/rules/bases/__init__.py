"""A released import path. The classes are defined in `jaxcd.protocol`."""
