"""What every other package needs: errors, progress, array types, threads and size limits."""
