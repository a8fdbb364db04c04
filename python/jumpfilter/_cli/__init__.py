"""The `jumpfilter` command, a thin layer over the library."""
