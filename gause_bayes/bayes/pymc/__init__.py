"""The same posterior in PyMC. Nothing else imports PyMC or PyTensor."""
