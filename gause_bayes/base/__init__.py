"""What everything uses: errors, argument checks, labels, safe writing and progress."""
