"""What everything uses: errors, argument checks, labels, safe writing and the compile cache."""
