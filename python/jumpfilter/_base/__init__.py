"""What every layer uses: errors, checked arrays and times, caches, and the compiled core."""
