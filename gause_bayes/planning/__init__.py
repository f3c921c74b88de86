"""Which experiment to run next: what each design may teach, given a posterior."""
