"""What is made of a finished run: band structures, spectra and their pictures."""
